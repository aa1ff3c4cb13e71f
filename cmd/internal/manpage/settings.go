package manpage

import "strings"

const settingsName = "sin.toml"

// An entry is a comment of the config file, and the settings just below it.
type entry struct{ comment, settings []string }

// readEntries takes "# text" for a comment and "#key = value" for a setting.
func readEntries(file string) (entries []entry) {
	var current entry
	for line := range strings.SplitSeq(file+"\n", "\n") {
		comment, isComment := strings.CutPrefix(line, "# ")
		if line == "" && len(current.comment) > 0 || (line == "" || isComment) && len(current.settings) > 0 {
			entries, current = append(entries, current), entry{}
		}
		if isComment {
			current.comment = append(current.comment, strings.TrimSpace(comment))
		} else if setting := strings.TrimPrefix(line, "#"); setting != "" {
			current.settings = append(current.settings, setting)
		}
	}
	return entries
}

func (r Release) settingsPage(file string) *page {
	p := r.newPage(settingsName, 5, "settings for sin")
	p.macro("SH SYNOPSIS")
	p.text("/etc/sin/" + settingsName)
	p.macro("SH DESCRIPTION")
	p.text("The file is TOML. Each key is shown here with its default, or else with an example.")
	for _, e := range readEntries(file) {
		switch {
		case len(e.settings) == 0:
			p.macro("PP")
		case len(e.settings) == 1 && strings.HasPrefix(e.settings[0], "["):
			p.macro("SS " + escape(e.settings[0]))
		default:
			var tags []string
			for _, setting := range e.settings {
				key, _, _ := strings.Cut(setting, " ")
				tags = append(tags, bold(key)+escape(setting[len(key):]))
			}
			p.item(tags...)
		}
		for _, line := range e.comment {
			p.text(line)
		}
	}
	p.seeAlso(reference("sin", 1), reference("sin-serve", 1))
	return p
}
