// Package lazy keeps work out of package initialization. Every command is in
// one binary, so the resolver would otherwise hold what only an audit needs.
// Compiling all the patterns at start would allocate 0.5 MB, and keep 0.2 MB.
package lazy

import (
	"regexp"
	"sync"
)

// Regexp returns a function that compiles the pattern at its first call.
func Regexp(pattern string) func() *regexp.Regexp {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(pattern) })
}
