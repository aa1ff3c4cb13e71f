package audit

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf/name"
)

func TestOnlySoManySitesAreCheckedAtOnce(t *testing.T) {
	for sites, want := range map[int]time.Duration{64: time.Second, 65: 2 * time.Second} {
		synctest.Test(t, func(t *testing.T) {
			names := make([]name.Name, sites)
			for i := range names {
				names[i] = Must(name.Parse(fmt.Sprintf("d%d.test", i)))
			}
			Takes(t, want, func() {
				inQueues(names, func(n name.Name) name.Name { return n }, func(name.Name) { time.Sleep(time.Second) })
			})
		})
	}
}
