// Package policy decides whether a Strong Internet Name holds, and what its
// policy demands.
//
// One [Checker] serves DNS, mail and audit. [Checker.Check] looks for the
// document behind each fingerprint of a name in memory, in the state directory
// and then on the network, and returns a [Result].
//
// # Acting on a result
//
// A name whose status is [Plain] has no policy. For [Verified], every document
// in the result applies. With any other status the name must not be used,
// except that [Result.BestEffort] allows a compatible name to be used just as it
// was written, as software that knows no SINs would use it.
//
// To connect to a verified name, dial its plain name with [Result.TLSConfig].
// For mail, begin with [Result.MailPlan], and hold each host to [Checker.MailTLS].
// Before refusing mail for good, judge it again under [Checker.Confirm].
// [Checker.LookupIP] and [Checker.LookupMX] apply the policy's records and anchors.
//
// # Who vouches for a document
//
// Anyone can write a document and compute its fingerprint. So a document counts
// for a name only if one of the name's own domains has served it.
package policy
