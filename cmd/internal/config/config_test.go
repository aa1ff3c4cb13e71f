package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	. "github.com/strongname/strongname/internal/testkit"
)

func write(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestErrorsAreOneLineWithThePlaceAndTheFix(t *testing.T) {
	for line, want := range map[string]string{
		`upstreams = ["192.0.2.1"]`:             `unknown key "upstreams"; did you mean "upstream"?`,
		`allow-private = true`:                  `did you mean "allow_private"?`,
		`colour = 1`:                            "the keys are version, upstream,",
		`[resolver]`:                            `unknown key "resolver"`,
		`upstream = "192.0.2.1"`:                `"upstream" takes a list`,
		`upstream = ["dns.example"]`:            "write an IP address",
		`upstream = ["ftp://192.0.2.1"]`:        "tls",
		`strict = "yes"`:                        "true or false",
		`state = 5`:                             "one quoted value",
		`state = “x”`:                           "straight quotes",
		"state =\u00a0\"x\"":                    "no-break",
		`state = "x`:                            "",
		`dns = ["5300"]`:                        "such as 127.0.0.1:5300",
		`allow_clients = ["lan"]`:               "not a network",
		`search_domains = ["a b"]`:              "not a domain",
		`cache_mb = 0`:                          "from 1 to",
		`cache_mb = "16MB"`:                     "whole number",
		`log_level = "loud"`:                    "debug, info, warn or error",
		`log_format = "xml"`:                    `"text" or "json"`,
		`metrics = 70000`:                       "write a port such as",
		`metrics = true`:                        "write a port such as",
		`lmtp = "2424"`:                         "or unix:",
		`mail.mx_port = 0`:                      "write a port",
		`mail.strict = true`:                    "above the first [table]",
		`report_only = true`:                    `did you mean "mail.report_only"?`,
		`trust_ad = "yes"`:                      `"encrypted", "loopback" or "none"`,
		`client_qps = -1`:                       "0 for no limit",
		`route = [{domains = ["10.0.0.0/33"]}]`: "not a network",
		`route = [{domains = ["~."]}]`:          "is every name",
		`version = 2`:                           "upgrade sin",
		`answer_mandatory_mx = true`:            "already",
	} {
		_, err := Load(write(t, "# a comment\nanswer_mandatory_mx = false\n"+line+"\n"))
		ErrorContains(t, err, "file: line 3: ", want)
		Lacks(t, fmt.Sprint(err), "\n")
	}
}

func TestTheShippedFileDescribesEveryKeyAndItsExamplesLoad(t *testing.T) {
	shipped := string(Must(os.ReadFile(RepositoryPath("configs/sin.toml"))))
	Equal(t, "as shipped", fmt.Sprint(Must(parse([]byte(shipped)))), fmt.Sprint(Default()))

	uncommented := regexp.MustCompile(`(?m)^#([\w[])`).ReplaceAllString(shipped, "$1")
	names, _ := keys(reflect.TypeFor[Config](), "")
	for _, name := range names {
		Contains(t, uncommented, "\n"+name[strings.LastIndex(name, ".")+1:]+" = ")
	}
	c := Must(parse([]byte(uncommented)))
	Equal(t, "cache", c.CacheMB, Default().CacheMB)
	Equal(t, "upstreams", fmt.Sprint(Must(c.ResolveUpstreams())), "[192.0.2.53:53 [2001:db8::53]:53]")
}

func TestRelativePathsStartAtTheFile(t *testing.T) {
	path := write(t, "state = 'kept'\nupstream = ['tls://192.0.2.1#dns.test#ca=roots.pem']")
	Contains(t, Must(Load(path)).Upstreams[0].String(), "#ca="+filepath.Join(filepath.Dir(path), "roots.pem"))
	Equal(t, "state", Must(Must(Load(path)).StateDir()), filepath.Join(filepath.Dir(path), "kept"))
}

func TestResolvConfGivesUpstreamsOtherThanOurselvesAndSearchDomains(t *testing.T) {
	defer func(path string) { defaultResolvConf = path }(defaultResolvConf)
	defaultResolvConf = write(t, "search home.example\n")
	c := Must(parse([]byte(`dns = [":53"]` + "\n" + `search_domains = ["LAN"]`)))
	c.ResolvConf = write(t, "\ufeffnameserver 127.0.0.1\r\n# note\r\nnameserver 192.0.2.53\r\nnameserver fe80::1%eth9\r\nnameserver junk\r\nsearch corp.example. .\r\n")
	Equal(t, "upstreams", fmt.Sprint(Must(c.ResolveUpstreams())), "[192.0.2.53:53 [fe80::1%eth9]:53]")
	Equal(t, "search", fmt.Sprint(c.ServerOptions().SearchDomains), "[lan corp.example home.example]")

	c.ResolvConf = write(t, "nameserver 127.0.0.1\n")
	Equal(t, "with no search line", fmt.Sprint(c.systemSearchList("pc.corp.example")), "[corp.example]")
	_, err := c.ResolveUpstreams()
	ErrorContains(t, err, "other than sin itself", "--upstream")
}

func FuzzParse(f *testing.F) {
	f.Add("upstream = [\"tcp://[::1]:53\"]\ndns = [\":53\"]\ncache_mb = 8\n")
	f.Fuzz(func(t *testing.T, text string) {
		if c, err := parse([]byte(text)); err == nil && c.CacheMB.Bytes <= 0 {
			t.Errorf("cache size %d was accepted", c.CacheMB.Bytes)
		}
	})
}
