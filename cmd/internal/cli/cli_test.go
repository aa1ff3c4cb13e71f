package cli

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestWrongUsageIsKnownThroughWrapping(t *testing.T) {
	err := fmt.Errorf("member 1: %w", Usagef("--bits %d", 7))
	Equal(t, "text", err.Error(), "member 1: --bits 7")
	Equal(t, "a mistake", IsUsage(err), true)
	Equal(t, "another error", IsUsage(errors.New("--bits 7")), false)
}

func TestAPageShowsALabelOnceAndKeepsEachValueOnItsLine(t *testing.T) {
	var page Page
	page.Add("a", "1", "2")
	page.AddItem("a", "3")
	page.Gap()
	page.Add("a", "4")
	page.Gap()
	var text strings.Builder
	NoError(t, page.Print(&text))
	Equal(t, "page", text.String(), "a            1\n             2\na            3\n\na            4\n")

	page.Add("b", "x\nforged\x1b[2J")
	NoError(t, page.Print(&text))
	Lacks(t, text.String(), "\nforged", "\x1b")
}
