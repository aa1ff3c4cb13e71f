package authoring

import (
	"bytes"
	"encoding/base64"
	"math/rand/v2"
	"testing"
	"time"

	. "github.com/strongname/strongname/internal/testkit"
	"github.com/strongname/strongname/internal/testkit/authkit"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/policy/condition"
)

func beginSigning(a authkit.Authority, threshold int, rules []byte) *Signing {
	s := &Signing{Threshold: threshold}
	for _, key := range a.Keys {
		s.Holders = append(s.Holders, Must(condition.FromKey(key.Public())))
	}
	Must(0, s.Begin(rules))
	return s
}

func signedAuthority(a authkit.Authority, rules []byte) *policy.Document {
	return Must(ApplyUpdate(Must(beginSigning(a, 2, rules).Authority()), a.Sign(rules, 0, 1)))
}

func TestAnyKHoldersInAnyOrderMakeAnUpdateAndFewerDoNot(t *testing.T) {
	a, random, rules := authkit.NewAuthority(), rand.New(rand.NewPCG(1, 1)), NumberedRules("example.test", 7, time.Hour)
	for range 20 {
		threshold := 1 + random.IntN(3)
		s := beginSigning(a, threshold, rules)
		authority, file := Must(s.Authority()), Must(s.Encode())
		for _, holder := range random.Perm(3)[:threshold] {
			_, err := ApplyUpdate(authority, file)
			ErrorContains(t, err, "signatures needed")
			s = Must(ParseSigning(resavings(file)[random.IntN(5)]))
			NoError(t, s.Sign(a.Keys[holder]))
			file = Must(s.Encode())
		}
		Equal(t, "domains in force", Must(ApplyUpdate(authority, file)).Domains()[0], "example.test")
	}
}

func TestOnlyHoldersSignAndEachOnce(t *testing.T) {
	a := authkit.NewAuthority()
	s := beginSigning(a, 2, NumberedRules("example.test", 1, time.Hour))
	ErrorContains(t, s.Sign(authkit.NewAuthority().Keys[0]), "not one of the authority's holders")
	NoError(t, s.Sign(a.Keys[1]))
	ErrorContains(t, s.Sign(a.Keys[1]), "holder 2 has already signed")
	ErrorContains(t, s.Begin(Rules("example.test", "")), `need "serial" and "not_after"`)
	s.Holders[2] = s.Holders[0]
	_, err := s.Authority()
	ErrorContains(t, err, "holders 1 and 3 have the same key")
}

func TestAFileChangedBetweenHoldersIsRefused(t *testing.T) {
	a, rules := authkit.NewAuthority(), NumberedRules("example.test", 1, time.Hour)
	s := beginSigning(a, 2, rules)
	NoError(t, s.Sign(a.Keys[0]))
	encode := base64.StdEncoding.EncodeToString
	for _, c := range [][3]string{
		{encode(rules), encode(NumberedRules("example.test", 2, time.Hour)), "has been changed"},
		{`"threshold": 2`, `"threshold": 3`, "has been changed"},
		{s.Holders[2].String(), Must(condition.FromKey(authkit.NewAuthority().Keys[0].Public())).String(), "has been changed"},
		{`"threshold": 2`, `"threshold": 2,`, "has been damaged"},
		{`"version": 1`, `"version": 2`, "it has format 2"},
	} {
		_, err := ParseSigning(bytes.Replace(Must(s.Encode()), []byte(c[0]), []byte(c[1]), 1))
		ErrorContains(t, err, c[2])
	}
}

func FuzzParseSigning(f *testing.F) {
	a := authkit.NewAuthority()
	s := beginSigning(a, 2, NumberedRules("example.test", 1, time.Hour))
	NoError(f, s.Sign(a.Keys[0]))
	f.Add(Must(s.Encode()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if s, err := ParseSigning(data); err == nil && s.Missing() > 0 {
			Equal(t, "signatures after saving", len(Must(ParseSigning(Must(s.Encode()))).Signatures), len(s.Signatures))
		}
	})
}
