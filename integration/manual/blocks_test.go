package manual

import (
	"io/fs"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

// exceptions are the blocks of commands that no test takes by name.
var exceptions = []struct{ page, part, why string }{
	{"docs/guides/domain-owner.md", "$ sin ", "TestThePublishingGuideWordForWord runs them in order, and fails if one is left"},
}

// A block in another language would escape the check.
var languages = []string{"sh", "console", "text", "toml", "json", "yaml", "ini", "lua", "go", "mermaid"}

const literal = `("(?:[^"\\]|\\.)*"|` + "`[^`]*`)"

var (
	takenByWords  = regexp.MustCompile(`ManualBlock\(` + literal + `,\s*` + literal + `\)`)
	takenByNumber = regexp.MustCompile(`(range |\w+ := )?blocks\("([^"]+)", "(\w+)"\)(\[\d+\])?`)
)

// A place is where a block begins.
type place struct {
	page string
	line int
}

// takenBlocks returns the blocks that the source of some test asks for.
func takenBlocks(t *testing.T) map[place]bool {
	taken, repository := map[place]bool{}, os.DirFS(RepositoryPath("."))
	NoError(t, fs.WalkDir(repository, ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, "_test.go") {
			noteTaken(t, taken, string(Must(fs.ReadFile(repository, path))))
		}
		return err
	}))
	return taken
}

func noteTaken(t *testing.T, taken map[place]bool, source string) {
	for _, match := range takenByWords.FindAllStringSubmatch(source, -1) {
		page, part := Must(strconv.Unquote(match[1])), Must(strconv.Unquote(match[2]))
		holders := slices.DeleteFunc(Fences(page), func(f Fence) bool { return !strings.Contains(f.Text, part) })
		if len(holders) != 1 {
			t.Errorf("a test calls %s, and %d blocks have those words", match[0], len(holders))
			continue
		}
		taken[place{page, holders[0].Line}] = true
	}
	for _, match := range takenByNumber.FindAllStringSubmatch(source, -1) {
		use, page, language, index := match[1], match[2], match[3], match[4]
		variable, isKept := strings.CutSuffix(use, " := ")
		for i, fence := range slices.DeleteFunc(Fences(page), func(f Fence) bool { return f.Language != language }) {
			own := "[" + strconv.Itoa(i) + "]"
			isUsedLater := isKept && (strings.Contains(source, variable+own) || strings.Contains(source, "range "+variable))
			if index == own || index == "" && (use == "range " || isUsedLater) {
				taken[place{page, fence.Line}] = true
			}
		}
	}
}

// runsTheTests is true of a command that a test cannot run without running itself.
func runsTheTests(command string) bool {
	return goTest.MatchString(command) || strings.HasPrefix(strings.TrimPrefix(command, "sudo "), ".ci/run")
}

func TestEveryBlockOfCommandsIsRunByATest(t *testing.T) {
	taken, needed := takenBlocks(t), make([]bool, len(exceptions))
	for _, page := range Pages() {
		for _, fence := range Fences(page) {
			if !slices.Contains(languages, fence.Language) {
				t.Errorf("%s:%d: the block's language is %q, want one of %v", page, fence.Line, fence.Language, languages)
			}
			commands := slices.DeleteFunc(fence.Commands(), runsTheTests)
			if len(commands) == 0 || taken[place{page, fence.Line}] {
				continue
			}
			excused := false
			for i, exception := range exceptions {
				if exception.page == page && strings.Contains(fence.Text, exception.part) {
					needed[i], excused = true, true
				}
			}
			if !excused {
				t.Errorf("%s:%d: no test runs %q; take its block with testkit.ManualBlock", page, fence.Line, commands[0])
			}
		}
	}
	for i, exception := range exceptions {
		if !needed[i] {
			t.Errorf("%s needs no exception for %q any more (%s)", exception.page, exception.part, exception.why)
		}
	}
}
