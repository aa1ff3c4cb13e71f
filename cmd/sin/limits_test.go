package main

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func TestOversizedInputsAreRefused(t *testing.T) {
	t.Chdir(t.TempDir())
	const signer = "cc:4:20:7Bcrk61eVjv0kyxw4SRQNMNUZ-8u_U1k6_gZaDRn4r8:96"
	NoError(t, os.WriteFile("large", nil, 0o600))
	for command, limit := range map[string]int64{
		"udf recover large":                                          64 << 10,
		"udf oid large":                                              64 << 10,
		"udf compress --type a/b --out out large":                    16 << 20,
		"condition show large":                                       1 << 20,
		"condition make --preimage large":                            1 << 20,
		"condition verify --message-file large " + signer + " cf:0:": 16 << 20,
		"policy publish --dir www large":                             4 << 20,
		"audit --offline --state state large":                        256 << 20,
	} {
		NoError(t, os.Truncate("large", limit+1))
		var output bytes.Buffer
		status := run(t.Context(), strings.Fields(command), strings.NewReader(""), &output, &output)
		Equal(t, command+" fails", status != exitOK, true)
		size := fmt.Sprint(limit>>20, " MiB")
		if limit < 1<<20 {
			size = fmt.Sprint(limit>>10, " KiB")
		}
		Contains(t, output.String(), "larger than "+size)
	}
}
