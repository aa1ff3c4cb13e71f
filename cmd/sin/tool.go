package main

import (
	"github.com/spf13/cobra"

	"github.com/strongname/strongname/cmd/internal/config"
)

// startTool starts the engine of a command that does one job and ends.
func (f *settingsFlags) startTool(cmd *cobra.Command) (*engine, config.Config, error) {
	c, err := f.load(cmd)
	if err != nil {
		return nil, c, err
	}
	e, err := startEngine(c, newToolLogger(cmd, c))
	return e, c, err
}
