package web

import (
	"math/rand/v2"
	"net"
	"testing"
)

func TestTargetsAreDrawnByWeightWithinAPriority(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	records := []net.SRV{{Target: "backup", Priority: 2, Weight: 999}, {Target: "light", Priority: 1, Weight: 100}, {Target: "heavy", Priority: 1, Weight: 300}}
	orders := map[string]int{}
	for range 4000 {
		ordered := orderSRV(records, random.IntN)
		orders[ordered[0].Target+" "+ordered[1].Target+" "+ordered[2].Target]++
	}
	if heavy := orders["heavy light backup"]; heavy < 2850 || heavy > 3150 || heavy+orders["light heavy backup"] != 4000 {
		t.Errorf("got %v, want three to one", orders)
	}
}
