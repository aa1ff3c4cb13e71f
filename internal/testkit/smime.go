package testkit

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"sync"
	"time"
)

// RSAKey is one key for all tests, since making one is slow.
var RSAKey = sync.OnceValue(func() *rsa.PrivateKey { return Must(rsa.GenerateKey(rand.Reader, 2048)) })

// NewSMIMECertificate certifies [RSAKey] under a new serial number.
func NewSMIMECertificate() *x509.Certificate {
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour)}
	return Must(x509.ParseCertificate(Must(x509.CreateCertificate(rand.Reader, template, template, RSAKey().Public(), RSAKey()))))
}
