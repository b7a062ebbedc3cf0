// Package demo runs the real daemon between an IMAP server and a receiver of its
// own, and sends it example mail. It uses only loopback and a temporary folder,
// which it removes.
package demo

import (
	"context"
	"crypto/rand"
	_ "embed"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/imaphook/imaphook/event"
	"github.com/imaphook/imaphook/internal/config"
	"github.com/imaphook/imaphook/internal/daemon"
	"github.com/imaphook/imaphook/internal/receiver"
)

// waitTimeout bounds each wait for the daemon, so that a fault is told.
const waitTimeout = 30 * time.Second

//go:embed config.yaml
var configText string

// Options says how the demo runs and who is told. All its functions are required.
type Options struct {
	// Once ends the demo after its opening mail.
	Once bool
	// Pause is the time between the mails that follow.
	Pause time.Duration
	// Daemon returns what the daemon runs with. Its Started is replaced.
	Daemon func(*config.Config) daemon.Options
	// Tell is given what is about to happen in the mailbox.
	Tell func(text string)
	// Show is given each request that the receiver gets.
	Show func(receiver.Call)
	// Invite is given the way into the console whenever the demo falls quiet.
	Invite func(url string, login config.API)
}

// Run plays the demo until it is over or ctx ends.
func Run(ctx context.Context, opts Options) (err error) {
	home, err := os.MkdirTemp("", "imaphook-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(home)) }()
	box, err := startMailbox()
	if err != nil {
		return fmt.Errorf("start the IMAP server: %w", err)
	}
	defer box.close()
	if err := box.add("Sent", time.Now().Add(-26*time.Hour), quote(), reminder()); err != nil {
		return err
	}
	listener, err := listenOnLoopback()
	if err != nil {
		return err
	}
	defer listener.Close()
	cfg, err := configure(home, box, listener.Addr())
	if err != nil {
		return err
	}

	app := newApp(opts.Show)
	// The receiver outlives the daemon, which finishes its requests at a stop.
	receiving, stopReceiving := context.WithCancel(context.WithoutCancel(ctx))
	running, stop := context.WithCancel(ctx)
	defer stop()
	group, running := errgroup.WithContext(running)
	group.Go(func() error {
		return (&receiver.Receiver{Secrets: []event.Secret{cfg.Secret}, Refuse: app.refuse, Show: app.take}).Serve(receiving, listener)
	})
	started := make(chan *daemon.Parts, 1)
	group.Go(func() error {
		defer stopReceiving()
		settings := opts.Daemon(cfg)
		settings.Started = func(s *daemon.Parts) { started <- s }
		return daemon.Run(running, cfg, settings)
	})
	group.Go(func() error {
		defer stop()
		select {
		case parts := <-started:
			err := (&player{opts, box, app, parts}).play(running)
			if running.Err() == nil {
				return err
			}
		case <-running.Done():
		}
		return nil
	})
	return group.Wait()
}

func listenOnLoopback() (net.Listener, error) { return net.Listen("tcp", "127.0.0.1:0") }

func configure(home string, box *mailbox, app net.Addr) (*config.Config, error) {
	// The port must be known before the daemon starts, since callbacks link to it.
	free, err := listenOnLoopback()
	if err != nil {
		return nil, err
	}
	defer free.Close()
	text := strings.NewReplacer(
		"LISTEN", free.Addr().String(),
		"APP", "http://"+app.String(),
		"IMAP_PORT", fmt.Sprint(box.port),
		"ADDRESS", owner,
		"PASSWORD", box.password,
		"API_SECRET", strings.ToLower(rand.Text()),
		"SECRET", rand.Text(),
	).Replace(configText)
	return config.Parse(filepath.Join(home, "config.yaml"), []byte(text))
}
