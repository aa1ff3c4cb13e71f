package doctor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"slices"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/engine"
)

// Check runs every check. PostfixDir is "" for Postfix's own default.
func Check(ctx context.Context, c config.Config, postfixDir string, log *slog.Logger) Report {
	return slices.Concat(checkSettings(c, log), checkFetching(c), checkThisHost(c), checkRelay(ctx, c, postfixDir))
}

func checkSettings(c config.Config, log *slog.Logger) (report Report) {
	if e, err := engine.Start(c, log); err != nil {
		report.Found(Problem, "sin cannot start", err.Error())
	} else {
		report.Passed("upstreams %v, state in %s", engine.Labels(e.ForwarderOptions.Upstreams), e.StateDir)
		e.Close()
	}
	if _, err := c.AgentOptions(); err != nil {
		report.Found(Problem, "the delivery agent cannot start", err.Error())
	}
	if c.AnswerMandatoryMX {
		report.Found(Note, "a relay that uses this resolver and knows no SINs will deliver to mandatory names unprotected", "remove answer_mandatory_mx")
	}
	return report
}

func checkThisHost(c config.Config) (report Report) {
	if runtime.GOOS != "linux" {
		report.Found(Note, "the host's set-up can be checked only on Linux", "make sin's address the only DNS server in the system's network settings")
		return report
	}
	return CheckHost(os.DirFS("/"), c)
}

func checkRelay(ctx context.Context, c config.Config, postfixDir string) (report Report) {
	if len(c.DNS) > 0 && !c.ServesMail() && postfixDir == "" {
		if HasPostfix() {
			report.Found(Note, "Postfix was not checked, because these settings have no mail service", "to check it, add --postfix-config /etc/postfix")
		}
		return report
	}
	report, err := CheckPostfix(ctx, postfixDir, c)
	switch {
	case err == nil:
	case postfixDir == "" && errors.Is(err, ErrNoPostfix):
		report.Found(Note, "there is no Postfix here, and no other relay can be checked", "for Exim or OpenSMTPD, send a test message as docs/guides/postmaster.md says")
	default:
		report.Found(Problem, fmt.Sprintf("cannot read Postfix's configuration: %v", err), "name its directory with --postfix-config, and run as a user who can read its tables")
	}
	return report
}
