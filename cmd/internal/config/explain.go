package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"sort"
	"strings"

	"github.com/pelletier/go-toml/v2"
)

// explain turns the decoder's error into one line that a person can act on.
func explain(err error, text []byte) error {
	if unknown, ok := errors.AsType[*toml.StrictMissingError](err); ok {
		line, _ := unknown.Errors[0].Position()
		key := unknown.Errors[0].Key()
		return fmt.Errorf("line %d: unknown key %q; %s", line, strings.Join(key, "."), suggest(key[len(key)-1]))
	}
	decoding, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("line %d: %w", lineThatCauses(err, text), err)
	}
	line, _ := decoding.Position()
	problem := strings.TrimPrefix(decoding.Error(), "toml: ")
	if strings.HasPrefix(problem, "cannot decode") || strings.HasPrefix(problem, "cannot store") {
		key := strings.Join(decoding.Key(), ".")
		return fmt.Errorf("line %d: %q takes %s", line, key, expected(key))
	}
	if lines := strings.Split(string(text), "\n"); line <= len(lines) {
		problem = cmp.Or(pastingFault(lines[line-1]), problem)
	}
	return fmt.Errorf("line %d: %s", line, problem)
}

// pastingFault names what word processors and web pages put in, which is hard to see.
func pastingFault(line string) string {
	switch {
	case strings.ContainsAny(line, "“”‘’"):
		return `use straight quotes ("), not curly ones`
	case strings.Contains(line, "\u00a0"):
		return "use plain spaces, not no-break ones"
	}
	return ""
}

// lineThatCauses finds the shortest start of the text that fails in the same
// way. The decoder gives no place when one of our types refuses a bare number.
func lineThatCauses(failure error, text []byte) int {
	lines := bytes.SplitAfter(text, []byte("\n"))
	return 1 + sort.Search(len(lines), func(last int) bool {
		_, err := decode(bytes.Join(lines[:last+1], nil))
		return err != nil && err.Error() == failure.Error()
	})
}

// keys returns every key, as a dotted path, with the type of its value.
func keys(table reflect.Type, prefix string) (names []string, types []reflect.Type) {
	for field := range table.Fields() {
		name := prefix + field.Tag.Get("toml")
		inner := field.Type
		if inner.Kind() == reflect.Slice {
			inner = inner.Elem()
		}
		if inner.Kind() == reflect.Struct && inner.Field(0).Tag.Get("toml") != "" {
			innerNames, innerTypes := keys(inner, name+".")
			names, types = append(names, innerNames...), append(types, innerTypes...)
		} else {
			names, types = append(names, name), append(types, field.Type)
		}
	}
	return names, types
}

func suggest(unknown string) string {
	names, _ := keys(reflect.TypeFor[Config](), "")
	distanceTo := func(name string) int {
		return editDistance(strings.ToLower(unknown), name[strings.LastIndex(name, ".")+1:])
	}
	const nearEnough = 2
	nearest := slices.MinFunc(names, func(a, b string) int { return distanceTo(a) - distanceTo(b) })
	if len(unknown) < 64 && distanceTo(nearest) <= nearEnough {
		if nearest == unknown {
			return "it belongs above the first [table]"
		}
		return fmt.Sprintf("did you mean %q?", nearest)
	}
	return "the keys are " + strings.Join(names, ", ")
}

func expected(key string) string {
	names, types := keys(reflect.TypeFor[Config](), "")
	i := slices.Index(names, strings.ToLower(key))
	switch {
	case i < 0:
		return "another kind of value"
	case types[i].Kind() == reflect.Slice:
		return fmt.Sprintf(`a list of quoted values: %s = ["..."]`, names[i])
	case types[i].Kind() == reflect.Bool:
		return "true or false, without quotes"
	case slices.Contains([]string{"Megabytes", "Seconds", "Port", "Rate", "Version"}, types[i].Name()):
		return "a number"
	}
	return "one quoted value"
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range min(len(a), 64) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
