package dnsrr

import (
	"errors"
	"strings"

	"github.com/miekg/dns"
)

// ParseLine reads one record as it is written in a zone file.
func ParseLine(line string, defaultTTL uint32) (dns.RR, error) {
	line = strings.TrimSpace(line)
	// $INCLUDE would read our files, and $GENERATE would multiply our work.
	if strings.ContainsAny(line, "\r\n") || strings.HasPrefix(strings.TrimLeft(line, " \t()"), "$") {
		return nil, errors.New("it must be one record on one line")
	}
	parser := dns.NewZoneParser(strings.NewReader(line+"\n"), ".", "")
	parser.SetDefaultTTL(defaultTTL)
	rr, ok := parser.Next()
	if err := parser.Err(); err != nil {
		return nil, err
	}
	if !ok {
		return nil, errors.New("it holds no record")
	}
	return rr, nil
}
