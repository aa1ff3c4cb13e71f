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
//
// # Types
//
//   - 0, preimage, is fulfilled by the bytes that have a given SHA-256 hash.
//   - 1, prefix, is fulfilled by a fulfillment for the prefix followed by the message.
//   - 2, threshold, is fulfilled by members whose weights reach the threshold, and would
//     not without any one of them. Signatures that are not needed are left out.
//   - 3, RSA, is fulfilled by a PSS signature with SHA-256 and a 32-byte salt. The
//     exponent is 65537.
//   - 4, Ed25519, is fulfilled by a signature of the message itself.
//
// # Other implementations
//
// The draft contradicts both itself and its author's library, five-bells-condition.
//
//   - Type numbers are those of the draft's registry, and thresholds are encoded as the
//     library does. The draft's ASN.1 differs on both.
//   - A condition's maximum length follows the library's formula, although a real payload
//     can be a few bytes longer for each part.
//   - Like the library, we refuse a threshold with spare fulfillments. Unlike it, we also
//     refuse spare bytes, padded numbers and loose base64.
//   - RSA keys of 1017 to 1023 bits are unsupported, although the draft allows them.
package condition
