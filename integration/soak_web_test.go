//go:build peers && linux

package integration

import (
	"fmt"
	"os"

	. "github.com/strongname/strongname/internal/testkit"
)

// webFaults are the ways in which nginx can say "not now". Each lasts while a file of its name exists.
var webFaults = []string{"saying 503", "saying 429", "resetting", "limiting"}

// limitedDomain always has a rate limit, and none of the webFaults. Only one node is sent
// there, since a real limit counts by address and the two nodes share theirs.
func limitedDomain(node int) string { return fmt.Sprintf("limited-%c.test", 'a'+node) }

func (r *soakRig) startWeb() {
	r.webFaultDir = r.t.TempDir()
	r.web = startNginxWith(r.t, r.world.WebRoot, "limit_req_zone $counted_as zone=publisher:1m rate=10r/s;", fmt.Sprintf(`
    log_not_found off;
    reset_timedout_connection on; # and so does "return 444"
    limit_req zone=publisher burst=20 nodelay;
    add_header Retry-After $retry_after always;
    set $counted_as "";
    set $retry_after "";
    if ($host ~ ^policy\.limited-) { set $counted_as $host; break; }
    if ($host ~ ^policy\.stranger) { break; }
    if (-f "%s/saying 503") { return 503; }
    if (-f "%[1]s/saying 429") { set $retry_after 1; return 429; }
    if (-f "%[1]s/resetting") { return 444; }
    if (-f "%[1]s/limiting") { set $counted_as everyone; }`, r.webFaultDir))
}

func (r *soakRig) beginWebFault(what string) (end func()) {
	file := writeFile(r.t, r.webFaultDir, what, "")
	return func() { NoError(r.t, os.Remove(file)) }
}
