package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"volur/internal/netns"
	"volur/internal/reexec"
	"volur/internal/switchd"
)

// readyFD is the pipe on which a daemon says that it is ready.
const readyFD = 3

var switchdRole = reexec.Register("switchd", func(ctx context.Context, args []string) error {
	config, err := switchd.LoadConfig(args[len(args)-1])
	if err != nil {
		return err
	}
	return switchd.Run(ctx, config, func() {
		_, _ = unix.Write(readyFD, []byte{1}) // if Up is gone, Down will find us
		_ = unix.Close(readyFD)
	})
})

// startSwitchd returns once the lab's switchd forwards. It outlives this process.
func startSwitchd(ctx context.Context, lab string) (process, error) {
	log, err := os.OpenFile(fileOf(lab, logFile), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return process{}, err
	}
	defer log.Close()
	ready, readyWriter, err := os.Pipe()
	if err != nil {
		return process{}, err
	}
	defer ready.Close()
	cmd := switchdRole.Command(context.WithoutCancel(ctx), "--config", fileOf(lab, configFile))
	cmd.Env, cmd.Dir, cmd.Stdout, cmd.Stderr = append(cmd.Env, marker(lab)), "/", log, log
	cmd.ExtraFiles, cmd.SysProcAttr = []*os.File{readyWriter}, &syscall.SysProcAttr{Setsid: true}
	if err := errors.Join(netns.Do(fabricNamespace(lab), cmd.Start), readyWriter.Close()); err != nil {
		return process{}, fmt.Errorf("start switchd: %w", err)
	}
	daemon := identify(cmd.Process.Pid)
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Kill() })()
	if _, err := io.ReadFull(ready, make([]byte, 1)); err != nil {
		exit := cmd.Wait()
		said, _ := os.ReadFile(log.Name()) // the exit status is all there is without it
		return process{}, fmt.Errorf("switchd did not start (%w): %s", exit, strings.TrimPrefix(strings.TrimSpace(string(said)), "volur: "))
	}
	go func() { _ = cmd.Wait() }() // so that it leaves no zombie if we outlive it
	return daemon, nil
}
