// Command sin enforces Strong Internet Names. Run "sin help" for its commands.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/cli"
)

const (
	exitOK     = 0
	exitFailed = 1
	exitUsage  = 2
)

// errReported ends a command that has said why it failed itself.
var errReported = errors.New("already reported")

func main() {
	os.Exit(run(context.Background(), os.Args[1:], os.Stdin, os.Stdout, os.Stderr))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	root := newRootCommand()
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	// An error before any command starts is cobra's, and about usage.
	started := false
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		err := errors.Join(cmd.ValidateRequiredFlags(), cmd.ValidateFlagGroups())
		started = err == nil
		return err
	}
	cmd, err := root.ExecuteContextC(ctx)
	misuse := cli.IsUsage(err)
	switch {
	case err == nil:
		return exitOK
	case errors.Is(err, errReported) && misuse:
		return exitUsage
	case errors.Is(err, errReported):
		return exitFailed
	case !started:
		complain(stderr, fmt.Sprintf("%v; see \"%s --help\"", err, cmd.CommandPath()))
		return exitUsage
	case misuse:
		complain(stderr, err.Error())
		return exitUsage
	default:
		complain(stderr, err.Error())
		return exitFailed
	}
}

func newRootCommand() *cobra.Command {
	root := group("sin", "Enforce Strong Internet Names",
		newDemoCommand(), newServeCommand(), newFlushCommand(), newLookupCommand(), newAuditCommand(), newDoctorCommand(),
		newPolicyCommand(), newUDFCommand(), newNICommand(), newConditionCommand(), newVersionCommand(),
	)
	root.Long = `A Strong Internet Name (SIN) carries the fingerprint of its own security policy:

  www.mm--FINGERPRINT.example.com   compatible: other software can still resolve it
  www.example.com.mm--FINGERPRINT   mandatory: it works only where it is enforced

Exit status: 0 all is well, 1 a check or the job failed, 2 wrong usage.`
	root.Example = `  sin demo
  sin serve --upstream 192.0.2.53
  sin lookup alice@example.com.mm--FINGERPRINT`
	addVersionFlag(root)
	checkHelpTopics(root)
	root.SilenceErrors, root.SilenceUsage = true, true
	return root
}

// checkHelpTopics makes "sin help" refuse a mistyped command, as sin itself does.
func checkHelpTopics(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	help, _, _ := root.Find([]string{"help"})
	help.Args = func(_ *cobra.Command, args []string) error {
		topic, rest, err := root.Find(args)
		if err != nil || !topic.HasSubCommands() {
			return err
		}
		return topic.ValidateArgs(rest)
	}
}

// group returns a command that only holds others. Left to itself, cobra would
// answer a mistyped subcommand with help and exit status 0.
func group(use, short string, commands ...*cobra.Command) *cobra.Command {
	parent := &cobra.Command{
		Use: use, Short: short, SuggestionsMinimumDistance: 2,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return fmt.Errorf("unknown command %q (did you mean %q?)", args[0], near[0])
			}
			return fmt.Errorf("unknown command %q", args[0])
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			cmd.SetOut(cmd.ErrOrStderr())
			return errors.Join(cmd.Help(), cli.Usagef("name one of the commands above"))
		},
	}
	parent.AddCommand(commands...)
	return parent
}

// exactly names the arguments that a command takes, for its error message.
func exactly(names ...string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) < len(names) {
			return fmt.Errorf("missing %s", strings.Join(names[len(args):], " and "))
		}
		if len(args) > len(names) {
			return fmt.Errorf("unexpected argument %q", args[len(names)])
		}
		return nil
	}
}

// oneOrMore names the arguments that a command takes, for its error message.
func oneOrMore(name string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return fmt.Errorf("missing %s", name)
		}
		return nil
	}
}
