package lookup

import (
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/cmd/internal/engine"
	. "github.com/strongname/strongname/internal/testkit"
)

func TestLookupTakesWhatPeoplePaste(t *testing.T) {
	const domain = "example.test.mm--mddk-7n6a-727a-jzno-strx"
	for text, want := range map[string]string{
		" " + domain + ".\r\n":                  "@" + domain,
		"https://" + domain + ":8443/a@b":       "@" + domain,
		"mailto:alice@" + domain + "?subject=x": "alice@" + domain,
		"Alice A. <alice@" + domain + ">":       "alice@" + domain,
		`<"a b"@` + domain + ">":                `"a b"@` + domain,
	} {
		Equal(t, text, Must(ParseTarget(text)).String(), want)
	}
}

func reportOn(t *testing.T, world World, target string) string {
	c := config.Config{State: t.TempDir(), AllowPrivate: true, Upstreams: make([]config.Upstream, 1)}
	NoError(t, c.Upstreams[0].UnmarshalText([]byte(world.DNS.Addr.String())))
	e := Must(engine.Start(c, slog.New(slog.DiscardHandler)))
	defer e.Close()
	var text strings.Builder
	NoError(t, Run(t.Context(), e, Must(ParseTarget(target)), 25).WriteText(&text))
	return text.String()
}

func TestLookupJudgesOnlyTheFirstMailHostsUnderAnAnchor(t *testing.T) {
	world := NewWorld(t)
	label := world.PublishRules("bank.test", world.Sign("bank.test").AnchorRule())
	for i := range 11 {
		world.Host("bank.test", fmt.Sprintf("MX %d mx%[1]d.elsewhere.test.", i))
	}
	report := reportOn(t, world, "a@bank.test."+label)
	Equal(t, "hosts listed", strings.Count(report, ".elsewhere.test."), 11)
	Equal(t, "hosts judged", strings.Count(report, "gets no mail"), 10)
}

func TestTheAdviceTellsATemporaryFailureFromAbsence(t *testing.T) {
	world := NewWorld(t)
	label := world.Serve("gone.test", Fingerprint([]byte("x"), 240), nil)
	NoError(t, world.AddDomain("busy.test"))
	world.Intercept("busy.test", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusServiceUnavailable) }))

	for _, absent := range []string{label + ".gone.test", "gone.test." + label, "nowhere.test." + label} {
		report := reportOn(t, world, absent)
		Contains(t, report, "typing mistakes", "publish the policy at")
		Lacks(t, report, "Try again later")
	}
	report := reportOn(t, world, label+".busy.test")
	Contains(t, report, "HTTP 503", "mail to it waits", "gives no best effort", "Try again later")
	Lacks(t, report, "typing mistakes", "publish the policy at", "unchecked")
	world.Intercept("busy.test", http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	Contains(t, reportOn(t, world, label+".busy.test"), "EOF", "Try again later")
}
