// Package condition makes and verifies crypto-conditions
// (draft-thomas-crypto-conditions-00).
//
// A [Condition] is a short statement of who may sign, such as "two of these
// three keys". A [Fulfillment] is the proof for one message. Each has a string
// form ("cc:...", "cf:...") and a binary form. Where the draft and its author's
// library disagree, the bytes are the library's. The later DER format is
// unrelated, and is refused.
//
// # Making
//
// [FromKey], [FromThreshold] and [FromPrefix] build a condition from the leaves
// up. [Sign], [FulfillThreshold], [FulfillPrefix] and [FulfillPreimage] do the
// same for a fulfillment.
//
// # Verifying
//
// Call [Parse], [ParseFulfillment] and [Condition.Verify]. A preimage holds for
// every message, so refuse a condition with [FeaturePreimage] wherever a
// fulfillment is to stand for a signature.
//
// # Limits
//
// Input is assumed to be hostile. A fulfillment may have 128 KiB, 16 levels,
// 1024 parts, 256 signatures and 256 entries in each threshold. The weights must
// also have sums that are few enough to search: equal weights always do, and so
// do eight thresholds of any 16 weights. Anything more is [ErrUnsupported].
package condition
