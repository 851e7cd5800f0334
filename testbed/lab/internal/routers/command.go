package routers

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"volur/testbed/lab/internal/hostexec"
	"volur/testbed/lab/internal/naming"
	"volur/testbed/lab/internal/process"
)

const logFile = "command.log"

// StartCommand starts a shell command on a router, in a working directory. The command may leave daemons behind, or
// be one itself, and so runs until the lab is taken down. If it fails, onFailure is called from another goroutine.
func StartCommand(lab, router, command, directory string, onFailure func(error)) error {
	log, err := os.Create(filepath.Join(naming.RouterFolder(lab, router), logFile))
	if err != nil {
		return err
	}
	defer log.Close()

	cmd := hostexec.Command(context.Background(), lab, router, []string{"sh", "-c", command})
	// A rollback must find the process even before it has entered the router's namespace.
	cmd.Env = append(cmd.Env, process.Marker(lab))
	cmd.Dir = directory
	cmd.Stdout = log
	cmd.Stderr = log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	if err := cmd.Start(); err != nil {
		return fmt.Errorf("start the router command on %s: %w", router, err)
	}
	go func() {
		if err := cmd.Wait(); err != nil {
			// The log is removed with a lab that fails to come up. Without it, the exit status has to do.
			logged, _ := os.ReadFile(log.Name())
			onFailure(fmt.Errorf("the router command failed on %s (%w)%s", router, err, process.QuoteOutput(logged)))
		}
	}()
	return nil
}
