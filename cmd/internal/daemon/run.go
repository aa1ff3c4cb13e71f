package daemon

import (
	"context"
	"log/slog"
	"os"
	"runtime/debug"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/strongname/strongname/cmd/internal/cli"
	"github.com/strongname/strongname/cmd/internal/config"
	"github.com/strongname/strongname/internal/printable"
)

// Polling sees a file that is replaced, relinked or mounted over, on any system.
const watchEvery = time.Second

// Reloading is where new settings come from.
type Reloading struct {
	// At each of HangUps, Load reads the settings again.
	HangUps <-chan os.Signal
	Load    func() (config.Config, error)
	// LogLevel is that of [Options.Log].
	LogLevel *slog.LevelVar
}

// Run serves until SIGINT, SIGTERM or the end of ctx. Only a failure to start is an error.
func Run(ctx context.Context, c config.Config, options Options, reloading Reloading) error {
	// Hits allocate nothing, so a smaller heap costs only misses a little time.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(25)
	}
	ctx, restoreSignals := cli.UntilSignalled(ctx)
	defer restoreSignals()
	d, err := Start(c, options)
	if err != nil {
		return err
	}
	defer d.Stop()
	d.notifyReady("serving")
	d.followSettings(ctx, reloading)
	restoreSignals() // a second signal ends the process at once
	d.notify(systemd.SdNotifyStopping + "\nSTATUS=finishing the work in hand")
	d.log.Info("stopping")
	return nil
}

func (d *Daemon) followSettings(ctx context.Context, reloading Reloading) {
	ticker := time.NewTicker(watchEvery)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
			d.followSystemFiles()
		case <-reloading.HangUps:
			d.notify(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec())
			status := "serving"
			err := d.reload(reloading)
			d.reloadFailed.Store(err != nil)
			if err != nil {
				d.log.Error("the reload failed, and the old settings stay in force", "error", err)
				status = "serving with the old settings: " + err.Error()
			}
			d.notifyReady(status)
		}
	}
}

func (d *Daemon) notifyReady(status string) {
	const maxStatus = 1000 // systemd drops a notice of over 4096 bytes
	d.notify(systemd.SdNotifyReady + "\nSTATUS=" + printable.ASCII(status, maxStatus))
}

func (d *Daemon) notify(notice string) {
	if _, err := systemd.SdNotify(false, notice); err != nil {
		d.log.Warn("cannot notify the service manager", "error", err)
	}
}
