// Package dnsrr converts between miekg/dns records and bare RDATA, which keeps
// that library's types out of the exported API.
package dnsrr

import "github.com/miekg/dns"

// Data returns a record's RDATA in uncompressed wire form.
func Data(rr dns.RR) ([]byte, error) {
	rr = dns.Copy(rr) // packing writes to the header
	wire := make([]byte, dns.Len(rr)+1)
	end, err := dns.PackRR(rr, wire, 0, nil, false)
	if err != nil {
		return nil, err
	}
	return wire[end-int(rr.Header().Rdlength) : end], nil
}

// New builds a record of class IN.
func New(owner string, rrType uint16, ttl uint32, data []byte) (dns.RR, error) {
	header := dns.RR_Header{Name: dns.Fqdn(owner), Rrtype: rrType, Class: dns.ClassINET, Ttl: ttl, Rdlength: uint16(len(data))}
	rr, _, err := dns.UnpackRRWithHeader(header, data, 0)
	return rr, err
}
