// Package limitsdoc has only tests, which hold docs/reference/limits.md to the code.
//
// A row of that table ends in its tests, and then in a comment such as
//
//	<!-- resolver: maxPending/2, maxTTL*time.Second; policy: defaultAllowances.OriginDNS.waiters -->
//
// Each expression there must equal a figure of the row's value, in the same
// order. A constant that looks like a limit must be in some row, or in notLimits.
package limitsdoc
