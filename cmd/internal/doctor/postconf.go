package doctor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// A table may be in a database that does not answer.
const toolTimeout = 15 * time.Second

// postfix is the live configuration, read with Postfix's own tools.
type postfix struct {
	configDir string
	toolDir   string
	settings  map[string]string
	// services has each master.cf line's fields, by "name/type".
	services map[string][]string
	// overrides has the -o options, by "name/type/setting".
	overrides map[string]string
}

// ErrNoPostfix means that it is not installed, or was never configured.
var ErrNoPostfix = errors.New("postconf is not installed")

// HasPostfix reports whether its tools are installed.
func HasPostfix() bool { return findPostconf() != "" }

func findPostconf() string {
	for _, name := range []string{"postconf", "/usr/sbin/postconf"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

func readPostfix(ctx context.Context, configDir string) (*postfix, error) {
	postconf := findPostconf()
	if postconf == "" {
		return nil, ErrNoPostfix
	}
	p := &postfix{configDir: configDir, toolDir: filepath.Dir(postconf), services: map[string][]string{}}
	settings, errSettings := p.run(ctx, "postconf", "-x")
	if errSettings != nil && configDir == "" && strings.Contains(errSettings.Error(), "main.cf: No such file") {
		return nil, ErrNoPostfix
	} else if errSettings != nil {
		return nil, errSettings
	}
	overrides, errOverrides := p.run(ctx, "postconf", "-x", "-P")
	services, errServices := p.run(ctx, "postconf", "-M")
	p.settings, p.overrides = parseSettings(settings), parseSettings(overrides)
	for line := range strings.Lines(services) {
		if fields := strings.Fields(line); len(fields) >= 8 {
			p.services[fields[0]+"/"+fields[1]] = fields
		}
	}
	return p, errors.Join(errOverrides, errServices)
}

func (p *postfix) run(ctx context.Context, tool string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, toolTimeout)
	defer cancel()
	if p.configDir != "" {
		args = append([]string{"-c", p.configDir}, args...)
	}
	var complaints bytes.Buffer
	cmd := exec.CommandContext(ctx, filepath.Join(p.toolDir, tool), args...) //nolint:gosec // Postfix's own tools, with no shell
	cmd.Stderr = &complaints
	cmd.WaitDelay = time.Second // a wrapper script's child may keep the pipes open
	output, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok && exit.ExitCode() == 1 && tool == "postmap" && !strings.Contains(complaints.String(), "fatal") {
		return "", nil // the key is not in the table
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w: %s", tool, err, strings.TrimSpace(complaints.String()))
	}
	return strings.TrimSpace(string(output)), nil
}

func parseSettings(text string) map[string]string {
	settings := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(line, "="); ok {
			settings[strings.TrimSpace(name)] = strings.TrimSpace(value)
		}
	}
	return settings
}

// splitList splits at commas and white space, but not inside braces.
func splitList(value string) (items []string) {
	depth, start := 0, 0
	for i, c := range []byte(value + " ") {
		switch {
		case c == '{':
			depth++
		case c == '}' && depth > 0:
			depth--
		case depth == 0 && strings.IndexByte(", \t", c) >= 0:
			if i > start {
				items = append(items, value[start:i])
			}
			start = i + 1
		}
	}
	return items
}

func (p *postfix) list(setting string) []string { return splitList(p.settings[setting]) }

func (p *postfix) has(setting, item string) bool { return slices.Contains(p.list(setting), item) }

// settingOf is a setting as one service sees it.
func (p *postfix) settingOf(service, setting string) string {
	if value, overridden := p.overrides[service+"/"+setting]; overridden {
		return value
	}
	return p.settings[setting]
}

// lookUp returns the first of a setting's tables that has the key, and its value there.
func (p *postfix) lookUp(ctx context.Context, setting, key string) (table, value string, err error) {
	for _, table := range p.list(setting) {
		value, err := p.run(ctx, "postmap", "-q", key, "--", strings.TrimPrefix(table, "proxy:"))
		if value != "" || err != nil {
			return table, value, err
		}
	}
	return "", "", nil
}
