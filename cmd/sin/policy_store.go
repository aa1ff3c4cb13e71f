package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/engine"
	"github.com/strongname/strongname/cmd/internal/lookup"
	"github.com/strongname/strongname/cmd/internal/udflist"
	"github.com/strongname/strongname/policy"
	"github.com/strongname/strongname/udf"
)

// storeFlags are those of commands that use the stores and fetch nothing.
type storeFlags struct{ settingsFlags }

func (f *storeFlags) with(cmd *cobra.Command, use func(*policy.Checker) error) error {
	c, err := f.load(cmd)
	if err != nil {
		return err
	}
	e, err := engine.OpenStores(c, newToolLogger(cmd, c))
	if err != nil {
		return err
	}
	defer e.Close()
	return use(e.Checker)
}

var errNotStored = errors.New(`no such policy is stored; "sin policy list" shows those that are`)

// parseStoredName returns "" as the domain of a bare fingerprint.
func parseStoredName(text string) (domain string, fingerprints []udf.UDF, _ error) {
	if fingerprint, err := udf.Parse(udflist.TrimPrefix(text)); err == nil {
		return "", []udf.UDF{fingerprint}, fingerprint.CheckStrength()
	}
	target, err := lookup.ParseStrong(text)
	for _, label := range target.Domain.Labels() {
		fingerprints = append(fingerprints, label.Fingerprint)
	}
	return target.Domain.Plain(), fingerprints, err
}
