package resolver

import (
	"slices"
	"strings"

	"github.com/strongname/strongname/internal/dnsname"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf/name"
)

// isSearchRetry reports whether a name is another strong name with a search
// domain after it, and would get an answer that the original's policy does not
// govern. Stub resolvers ask for such names when we refuse or deny the original.
func (s *Server) isSearchRetry(result policy.Result, ordinary bool) bool {
	return slices.ContainsFunc(s.serving.Load().searchDomains, func(suffix string) bool {
		stem, ok := strings.CutSuffix(result.Name.String(), "."+suffix)
		if !ok {
			return false
		}
		original, err := name.Parse(stem)
		if err != nil || !isStrong(stem) || !isComplete(original) {
			return false
		}
		return ordinary || result.BestEffort || slices.ContainsFunc(result.Documents(), func(d *policy.Document) bool {
			return slices.ContainsFunc(d.Domains(), func(domain string) bool { return dnsname.Within(original.Plain(), domain) })
		})
	})
}

// isComplete is false for "www.mm--FP", which only makes sense with a domain after it.
func isComplete(n name.Name) bool {
	return slices.ContainsFunc(n.Labels(), func(label name.Label) bool {
		domains := label.SearchDomains()
		return len(domains) > 0 && strings.Contains(domains[0], ".")
	})
}
