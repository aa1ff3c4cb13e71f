package testkit

import (
	"fmt"
	"io/fs"
	"os"
	"regexp"
	"strings"
)

// A Fence is a fenced block of a page of the manual.
type Fence struct {
	Language string
	Line     int
	Text     string // without the indentation of a list item
}

// Fences returns the fenced blocks of a page, such as "docs/guides/postmaster.md".
func Fences(page string) (found []Fence) {
	var open *Fence
	var indent string
	for i, line := range strings.SplitAfter(string(Must(os.ReadFile(RepositoryPath(page)))), "\n") {
		before, language, marked := strings.Cut(line, "```")
		switch marked = marked && strings.TrimSpace(before) == ""; {
		case marked && open == nil:
			open, indent = &Fence{Language: strings.TrimSpace(language), Line: i + 1}, before
		case marked:
			found, open = append(found, *open), nil
		case open != nil:
			open.Text += strings.TrimPrefix(line, indent)
		}
	}
	return found
}

// ManualBlock returns the one fenced block of a page that holds part. Give it
// two string literals: they are how the manual's check knows that a block is run.
func ManualBlock(page, part string) string {
	var found []string
	for _, fence := range Fences(page) {
		if strings.Contains(fence.Text, part) {
			found = append(found, fence.Text)
		}
	}
	if len(found) != 1 {
		panic(fmt.Sprintf("%d blocks of %s hold %q, want one", len(found), page, part))
	}
	return found[0]
}

// Pages returns the Markdown files of the repository's root, and those beneath docs.
func Pages() (pages []string) {
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md"} {
		pages = append(pages, Must(fs.Glob(os.DirFS(RepositoryPath(".")), pattern))...)
	}
	return pages
}

// Prose returns a page without its fenced blocks.
func Prose(page string) string {
	return regexp.MustCompile("(?ms)^ *```.*?^ *```").ReplaceAllString(string(Must(os.ReadFile(RepositoryPath(page)))), "")
}

// Commands returns what a page shows as typed: its code spans, and the lines of
// its sh and console blocks.
func Commands(page string) (commands []string) {
	for _, span := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(Prose(page), -1) {
		commands = append(commands, strings.Join(strings.Fields(span[1]), " "))
	}
	for _, fence := range Fences(page) {
		commands = append(commands, fence.Commands()...)
	}
	return commands
}

// Commands returns the lines of a block that are to be typed.
func (f Fence) Commands() (commands []string) {
	for line := range strings.Lines(strings.ReplaceAll(f.Text, "\\\n", " ")) {
		command, prompted := strings.CutPrefix(strings.TrimSpace(line), "$ ")
		if command != "" && command[0] != '#' && (f.Language == "sh" || f.Language == "console" && prompted) {
			commands = append(commands, command)
		}
	}
	return commands
}
