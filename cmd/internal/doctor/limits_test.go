package doctor

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestAnOversizedFileIsReportedAsNotChecked(t *testing.T) {
	large := make([]byte, 16<<20+1)
	newHost(t).withSin().with("etc/nsswitch.conf", string(large)).expect("nsswitch.conf was not checked", "16 MiB")

	table := filepath.Join(t.TempDir(), "checks")
	NoError(t, os.WriteFile(table, large, 0o600))
	var c postfixCheck
	c.checkTableActions("header_checks", "regexp:"+table)
	Contains(t, fmt.Sprint(c.Report), "was not checked", "16 MiB")
}
