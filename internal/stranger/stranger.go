// Package stranger marks the work that is done for someone whom the operator
// does not control: a DNS client or an incoming sender.
//
// Whoever starts such work calls [Mark] on its context. Whoever hands out
// something scarce asks [Marked], and serves marked work from an allowance of
// its own, so that it cannot use up what outgoing mail and the operator need.
package stranger

import "context"

type mark struct{}

// Mark returns a context for work that a stranger caused.
func Mark(ctx context.Context) context.Context {
	return context.WithValue(ctx, mark{}, true)
}

// Marked reports whether ctx, or a context that it derives from, came from
// [Mark]. Any other is outgoing mail's or the operator's.
func Marked(ctx context.Context) bool {
	return ctx.Value(mark{}) != nil
}
