package mxprobe_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/strongname/strongname/cmd/internal/mxprobe"
	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/resolver"
)

func TestOnlyTheFirstHostsAndAddressesAreProbed(t *testing.T) {
	world := NewWorld(t)
	mx := world.StartMailHost("mx.test", "127.0.0.1", 0)
	world.Host("mx.test", slices.Repeat([]string{"A 127.0.0.1"}, 4)...)
	world.Host("one.test", "MX 10 mx.test.")
	for i := range 11 {
		world.Host("many.test", fmt.Sprintf("MX %d gone%[1]d.test.", i))
	}
	forwarder := Must(resolver.NewForwarder(resolver.ForwarderOptions{Upstreams: []resolver.Upstream{Must(resolver.ParseUpstream(world.DNS.Addr.String()))}}))
	prober := mxprobe.Prober{Hostname: "relay.test", Port: mx.Addr.Port(), AllowPrivate: true}
	Equal(t, "of 11 hosts", len(Must(prober.Survey(t.Context(), forwarder, "many.test"))), 10)
	Must(prober.Survey(t.Context(), forwarder, "one.test"))
	Equal(t, "of 5 addresses", mx.Connections(), 4)
}
