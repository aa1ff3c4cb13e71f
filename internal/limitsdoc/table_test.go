package limitsdoc

import (
	"go/constant"
	"go/parser"
	"go/types"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

type row struct {
	limit, value string
	tests        []string
	// code has the expressions of the comment.
	code []declaration
}

var (
	testName = regexp.MustCompile("`(Test\\w+)`")
	comment  = regexp.MustCompile(`<!--(.*)-->`)
	codeSpan = regexp.MustCompile("`[^`]*`")
	figure   = regexp.MustCompile(`(\d+(?:,\d{3})*(?:\.\d+)?)(?: (KiB|MiB|ms|s|minute|hour|day)s?\b)?`)
	units    = map[string]float64{
		"": 1, "KiB": 1 << 10, "MiB": 1 << 20,
		"ms": 1e6, "s": 1e9, "minute": 60e9, "hour": 3600e9, "day": 86400e9,
	}
)

func readTable(t *testing.T) (rows []row) {
	for line := range strings.Lines(string(Must(os.ReadFile(RepositoryPath("docs/reference/limits.md"))))) {
		if !strings.HasPrefix(line, "| ") || strings.HasPrefix(line, "| Area ") {
			continue
		}
		cells := strings.Split(strings.Trim(line, "| \r\n"), " | ")
		if len(cells) != 5 {
			t.Fatalf("this row does not have five cells: %s", line)
		}
		r := row{limit: cells[0] + ": " + cells[1], value: cells[2]}
		for _, match := range testName.FindAllStringSubmatch(cells[4], -1) {
			r.tests = append(r.tests, match[1])
		}
		if match := comment.FindStringSubmatch(cells[4]); match != nil {
			r.code = parseComment(match[1])
		}
		rows = append(rows, r)
	}
	return rows
}

func parseComment(text string) (code []declaration) {
	for part := range strings.SplitSeq(text, ";") {
		pkg, list, _ := strings.Cut(part, ":")
		for expr := range strings.SplitSeq(list, ",") {
			code = append(code, declaration{strings.TrimSpace(pkg), strings.TrimSpace(expr), Must(parser.ParseExpr(expr))})
		}
	}
	return code
}

// figures are in bytes and nanoseconds.
func (r row) figures() (figures []int64) {
	for _, match := range figure.FindAllStringSubmatch(codeSpan.ReplaceAllString(r.value, ""), -1) {
		figures = append(figures, int64(Must(strconv.ParseFloat(strings.ReplaceAll(match[1], ",", ""), 64))*units[match[2]]))
	}
	return figures
}

func TestEachRowNamesTestsThatExist(t *testing.T) {
	for _, r := range readTable(t) {
		if len(r.tests) == 0 {
			t.Errorf("%s: the row names no test", r.limit)
		}
		for _, test := range r.tests {
			if !readSource().tests[test] {
				t.Errorf("%s: there is no %s", r.limit, test)
			}
		}
	}
}

func TestTheFiguresAreThoseOfTheCode(t *testing.T) {
	for _, r := range readTable(t) {
		figures := r.figures()
		for _, d := range r.code {
			value := readSource().evaluate(d.pkg, d.value)
			number, known := constant.Int64Val(value)
			at := slices.Index(figures, number)
			if !known || at < 0 {
				t.Errorf("%s: docs/reference/limits.md says %q, and %s in %s is %v", r.limit, r.value, d.name, d.pkg, value)
				break
			}
			figures = figures[at+1:]
		}
	}
}

var (
	limitName  = regexp.MustCompile(`^(?i:max|min|most|least)[A-Z]|Max[A-Z]|(?i:limit|timeout)$`)
	timeOrSize = regexp.MustCompile(`\btime\.|<< [123]0\b`)
)

func TestEveryLimitInTheCodeHasARow(t *testing.T) {
	s, accountedFor := readSource(), map[string]bool{}
	for _, r := range readTable(t) {
		for _, d := range r.code {
			for name := range strings.FieldsFuncSeq(d.name, func(r rune) bool { return strings.ContainsRune("+-*/() ", r) }) {
				accountedFor[id(d.pkg, name)] = true
			}
		}
	}
	for _, list := range notLimits {
		for _, d := range parseComment(list) {
			if _, exists := s.values[id(d.pkg, d.name)]; !exists {
				t.Errorf("notLimits has %s, which %s does not declare", d.name, d.pkg)
			}
			accountedFor[id(d.pkg, d.name)] = true
		}
	}
	for key, d := range s.values {
		looksLikeOne := limitName.MatchString(d.name) || timeOrSize.MatchString(types.ExprString(d.value))
		if looksLikeOne && !accountedFor[key] && s.evaluate(d.pkg, d.value).Kind() == constant.Int {
			t.Errorf("%s: %s needs a row in docs/reference/limits.md and a test, or else a place in notLimits", d.pkg, d.name)
		}
	}
}
