// Package smtpfilter makes a mail relay enforce Strong Internet Names.
//
// A milter never sees the outgoing connection, so the work has two parts:
//
//   - The [Agent] enforces. The relay hands it strong recipients over LMTP. It
//     holds the connection to the policy, encrypts where the policy has a key,
//     and answers with the remote server's verdict. It has no queue, so the
//     relay keeps each message until the remote has it.
//   - The [Milter] refuses bad recipients while the sender is still connected,
//     notices those that the relay would route past the Agent, and checks the
//     DKIM signatures of strong senders against their policies.
//
// Both take their verdicts from one [policy.Checker]. For each recipient the Agent
// judges the address, encrypts and signs the message if the policy asks, and sends it.
package smtpfilter
