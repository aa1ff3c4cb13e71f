package manpage

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

func pageName(cmd *cobra.Command) string { return strings.ReplaceAll(cmd.CommandPath(), " ", "-") }

// commandPages returns the pages of a command and of all beneath it.
func (r Release) commandPages(cmd *cobra.Command) []*page {
	children := slices.DeleteFunc(slices.Clone(cmd.Commands()), func(child *cobra.Command) bool { return !child.IsAvailableCommand() })
	p := r.newPage(pageName(cmd), 1, cmd.Short)
	p.synopsis(cmd)
	p.macro("SH DESCRIPTION")
	p.paragraphs(cmp.Or(cmd.Long, cmd.Short+"."))
	pages := []*page{p}
	if len(children) > 0 {
		p.macro("SH COMMANDS")
	}
	for _, child := range children {
		p.item(reference(pageName(child), 1))
		p.text(child.Short)
		pages = append(pages, r.commandPages(child)...)
	}
	if cmd.HasAvailableFlags() {
		p.macro("SH OPTIONS")
		cmd.Flags().VisitAll(p.option)
	}
	if cmd.HasExample() {
		p.macro("SH EXAMPLES")
		p.paragraphs(cmd.Example)
	}
	var related []string
	cmd.VisitParents(func(parent *cobra.Command) { related = append(related, reference(pageName(parent), 1)) })
	if !cmd.HasParent() || cmd.Flag("config") != nil {
		related = append(related, reference(settingsName, 5))
	}
	p.seeAlso(related...)
	return pages
}

func (p *page) synopsis(cmd *cobra.Command) {
	line := bold(cmd.CommandPath())
	if cmd.HasAvailableSubCommands() {
		line += " " + italic("COMMAND")
	} else if cmd.HasAvailableFlags() {
		line += " [" + italic("OPTION") + "...]"
	}
	p.macro("SH SYNOPSIS")
	p.roff.WriteString(line + escape(strings.TrimPrefix(cmd.Use, cmd.Name())) + "\n")
}

func (p *page) option(flag *pflag.Flag) {
	if flag.Hidden {
		return
	}
	tag := bold("--" + flag.Name)
	if flag.Shorthand != "" {
		tag = bold("-"+flag.Shorthand) + ", " + tag
	}
	value, usage := pflag.UnquoteUsage(flag)
	if value != "" {
		tag += " " + italic(value)
	}
	if !slices.Contains([]string{"", "false", "0", "0s", "[]"}, flag.DefValue) {
		usage += " (default: " + flag.DefValue + ")"
	}
	p.item(tag)
	p.text(usage)
}
