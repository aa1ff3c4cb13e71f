package config

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/strongname/strongname/internal/keyfile"
	"github.com/strongname/strongname/internal/redisurl"
	"github.com/strongname/strongname/internal/textfile"
	"github.com/strongname/strongname/policy"
)

// A password is one line, so a larger file is the wrong one.
const maxPasswordFile = 4 << 10

// Redis is the [redis] table.
type Redis struct {
	URL          RedisURL `toml:"url"`
	PasswordFile string   `toml:"password_file"`
	CA           string   `toml:"ca"`
	Cert         string   `toml:"cert"`
	Key          string   `toml:"key"`
}

// A RedisURL may hold a password.
type RedisURL struct {
	text     string
	endpoint redisurl.Endpoint
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (u *RedisURL) UnmarshalText(text []byte) (err error) {
	*u = RedisURL{text: string(text)}
	if u.text != "" {
		u.endpoint, err = redisurl.Parse(u.text)
	}
	return err
}

// Options reads the files that the table names.
func (r Redis) Options() (options policy.RedisOptions, err error) {
	if r == (Redis{}) {
		return options, nil
	}
	options.URL = r.URL.text
	if options.URL == "" {
		return options, errors.New("the [redis] table needs a url")
	}
	if r.PasswordFile != "" {
		if options.Password, err = readPassword(r.PasswordFile); err != nil {
			return options, fmt.Errorf("redis.password_file: %w", err)
		}
	}
	if r.CA+r.Cert+r.Key != "" {
		if options.TLS, err = r.readTLS(); err != nil {
			return options, err
		}
	}
	if err := r.URL.endpoint.Check(options.Password, options.TLS != nil); err != nil {
		return options, fmt.Errorf("in the [redis] table, %w", err)
	}
	return options, nil
}

func (r Redis) readTLS() (_ *tls.Config, err error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if r.CA != "" {
		if config.RootCAs, err = keyfile.ReadRoots(r.CA); err != nil {
			return nil, fmt.Errorf("redis.ca: %w", err)
		}
	}
	if r.Cert+r.Key != "" {
		identity, err := readIdentity(cmp.Or(r.Cert, r.Key), cmp.Or(r.Key, r.Cert))
		if err != nil {
			return nil, fmt.Errorf("redis.cert and redis.key: %w", err)
		}
		config.Certificates = []tls.Certificate{identity}
	}
	return config, nil
}

func readPassword(path string) (string, error) {
	text, err := textfile.Read(path, maxPasswordFile)
	if err != nil {
		return "", err
	}
	password := strings.TrimSpace(string(text))
	if password == "" || strings.Contains(password, "\n") {
		return "", fmt.Errorf("%s must hold one line, the password", path)
	}
	return password, nil
}

func readIdentity(certificatePath, keyPath string) (identity tls.Certificate, _ error) {
	chain, err := keyfile.Read(certificatePath, os.Stdin)
	if err != nil {
		return identity, err
	}
	if len(chain.Certificates) == 0 {
		return identity, fmt.Errorf("%s has no certificate", certificatePath)
	}
	key, err := keyfile.ReadSigner(keyPath, os.Stdin)
	if err != nil {
		return identity, err
	}
	if info, err := x509.MarshalPKIXPublicKey(key.Public()); err != nil || string(info) != string(chain.Info) {
		return identity, fmt.Errorf("%s is not the key of %s", keyPath, certificatePath)
	}
	for _, certificate := range chain.Certificates {
		identity.Certificate = append(identity.Certificate, certificate.Raw)
	}
	identity.PrivateKey = key
	return identity, nil
}
