package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/udf"
	"github.com/strongname/strongname/udf/locator"
)

// runUDF runs "sin udf" in this process, and returns all that it prints.
func runUDF(t *testing.T, stdin string, args ...string) (status int, stdout, stderr string) {
	t.Helper()
	var out, messages bytes.Buffer
	status = run(t.Context(), append([]string{"udf"}, args...), strings.NewReader(stdin), &out, &messages)
	return status, out.String(), messages.String()
}

func TestSecretFilesArePrivateAndNeverReplaced(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, command := range []string{
		"seed -o seed", "key -o key", "nonce -o nonce", "derive -o key.pem seed", "qr -o key.png key",
		"split -k 1 -n 1 -o share key", "recover -o again share.1", "seal --dir www -o earl key",
	} {
		status, stdout, _ := runUDF(t, "", strings.Fields(command)...)
		Equal(t, command, status, exitOK)
		Equal(t, "output", stdout, "")
		status, _, stderr := runUDF(t, "", strings.Fields(command)...)
		Equal(t, command+" again", status, exitFailed)
		Contains(t, stderr, "exists")
	}
	for _, file := range Must(os.ReadDir(".")) {
		if !file.IsDir() && runtime.GOOS != "windows" {
			Equal(t, file.Name(), Must(file.Info()).Mode().Perm(), 0o600)
		}
	}
	Equal(t, "envelopes: none is left without its key", len(Must(filepath.Glob("www/*"))), 1)
}

func TestASecretInTheWrongPlaceIsNotRepeated(t *testing.T) {
	const key = "EBP6-ZN2L-4ZYR-CCSY-ESBF-IYOZ-WBKQ"
	for _, secret := range []string{key, strings.ToLower(key), strings.ReplaceAll(key, "-", ""), strings.ReplaceAll(key, "-", " "), "udf://a.test/" + key, key + "0"} {
		for _, command := range []string{"%", "key %", "key --bits %", "open --key " + key + " %", "mac --type a/b --key-file % -", "recover % %", "derive %", "verify % -"} {
			args := strings.Fields(command)
			for i := range args {
				args[i] = strings.ReplaceAll(args[i], "%", secret)
			}
			status, _, stderr := runUDF(t, "", args...)
			Equal(t, command+" fails", status != exitOK, true)
			Lacks(t, strings.ToUpper(stderr), "ZN2L", "WBKQ")
		}
	}
	const harmless = "open scans/each-file-has-a-name.pdf: MC4C-EB2C-R2V5-DDX2-W4SX-C6WR-MTAC: same size from many more"
	Equal(t, "other text", redact(errors.New(harmless)).Error(), harmless)
}

func TestSecretsAreReadHoweverTheyWereSaved(t *testing.T) {
	const shares = "SAQD-SEKQ-ZIEF-EQIZ-I7Y7-IJA5-ALRD-A\r\nsaqr enpk javd g4ji g67w l46y fqka w\r\n"
	for _, text := range []string{"\ufeff" + shares, Must(unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewEncoder().String(shares))} {
		_, stdout, _ := runUDF(t, text, "recover", "-")
		Equal(t, "key", stdout, "EBP6-ZN2L-4ZYR-CCSY-ESBF-IYOZ-WBKQ\n")
	}
	_, _, stderr := runUDF(t, strings.Repeat("A", maxSecretFile+1), "recover", "-")
	Contains(t, stderr, "standard input is larger than 64 KiB")
}

func TestQRTextIsUpperCaseWhereCaseDoesNotCount(t *testing.T) {
	uri := Must(locator.ParseURI("udf://a.test/ebp6?Query"))
	Equal(t, "text", qrText(uri), "UDF://A.TEST/EBP6?Query")
}

func TestGetFetchesWhatSealWrote(t *testing.T) {
	world := NewWorld(t)
	NoError(t, world.AddDomain("example.test"))
	dir := filepath.Join(world.WebRoot, "policy.example.test", locator.WellKnownPath)
	get := func(stdin string, flags ...string) (int, string, string) {
		return runUDF(t, stdin, append([]string{"get", "--upstream", world.DNS.Addr.String(), "--state", t.TempDir(), "-"}, flags...)...)
	}
	large := strings.Repeat("larger than any policy ", 100_000)
	_, earl, _ := runUDF(t, large, "seal", "--host", "example.test", "--dir", dir, "-")
	_, stdout, stderr := get(earl, "--allow-private", "--verbose", "--log-level", "debug")
	Equal(t, "content is right", stdout == large, true)
	Contains(t, stderr, "GET https://policy.example.test")
	Lacks(t, strings.ToUpper(stderr+fmt.Sprint(world.Questions())), earl[len(earl)-15:len(earl)-1])
	_, _, stderr = get(earl)
	Contains(t, stderr, "add --allow-private")

	envelope := Must(filepath.Glob(filepath.Join(dir, "*")))[0]
	NoError(t, os.WriteFile(envelope, bytes.Replace(Must(os.ReadFile(envelope)), []byte("UdfAuthenticator"), []byte("x"), 1), 0o600))
	status, stdout, stderr := get(earl, "--allow-private")
	Equal(t, "stripped", fmt.Sprint(status, len(stdout)), "1 0")
	Contains(t, stderr, "add --allow-unauthenticated")
	_, stdout, _ = get(earl, "--allow-private", "--allow-unauthenticated")
	Equal(t, "content is right", stdout == large, true)

	_, shares, _ := runUDF(t, "the will", "seal", "--host", "example.test", "--dir", dir, "-k", "2", "-n", "3", "-")
	lines := strings.Fields(shares)
	_, stdout, _ = get(lines[2], "--allow-private", lines[0])
	Equal(t, "content", stdout, "the will")
	_, _, stderr = get(lines[2], "--allow-private")
	Contains(t, stderr, "too few shares")
	_, _, stderr = get(lines[2], "--allow-private", strings.Replace(lines[0], "example", "other", 1))
	Contains(t, stderr, "different hosts")
	_, _, stderr = get("udf://example.test/"+Must(udf.NewKey(128)).String(), "--allow-private")
	Contains(t, stderr, "HTTP 404", "mistyped")
}
