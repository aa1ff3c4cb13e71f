//go:build peers && linux

package integration

import (
	"net"
	"regexp"
	"strings"
	"testing"

	"github.com/miekg/dns"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestTheReadmeBeginsWithTheDemoAndQuotesItTruly(t *testing.T) {
	first := ManualBlock("README.md", "go run")
	Equal(t, "the first block", Fences("README.md")[0].Text, first)
	demo, rest, _ := strings.Cut(first, "\n")
	Equal(t, "its second command", rest, "go test ./...\n")
	output := run(t, "env", "-C", RepositoryPath("."), "sh", "-c", demo)
	for _, excerpt := range []string{
		ManualBlock("README.md", "verified: policy"),
		ManualBlock("README.md", "is not pinned"),
		ManualBlock("docs/guides/auditor.md", "probably mistyped"),
	} {
		if !excerptPattern(excerpt).MatchString(output) {
			t.Errorf("the demo does not print\n%s\nbut\n%s", excerpt, output)
		}
	}
}

// excerptPattern matches whole lines at any indentation. An ellipsis stands for
// a part of a word or, on a line of its own, for some lines.
func excerptPattern(excerpt string) *regexp.Regexp {
	var pattern strings.Builder
	for line := range strings.Lines(excerpt) {
		if line = strings.TrimSpace(line); line == "…" {
			pattern.WriteString(`(?:.+\n)+`)
		} else {
			pattern.WriteString(`^ *` + strings.ReplaceAll(regexp.QuoteMeta(line), "…", `\S+`) + `\n`)
		}
	}
	return regexp.MustCompile("(?m)" + pattern.String())
}

func TestTheFirstStepsOfTheResolverGuide(t *testing.T) {
	serveAsUpstream(t, "127.0.0.1", &dns.Server{PacketConn: Must(net.ListenPacket("udp", "127.0.0.1:53"))}) // which is this namespace's name server
	startTyped(t, t.TempDir(), ManualBlock("docs/guides/resolver.md", "sin serve"))
	Contains(t, run(t, "sh", "-c", ManualBlock("docs/guides/resolver.md", "dig @")), "status: NOERROR", "IN\tA\t127.0.0.1")
}
