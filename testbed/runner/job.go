package runner

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"volur/testbed/experiment"
	"volur/testbed/reading"
	"volur/testbed/results"
	"volur/testbed/workload"
)

// retryDelay is the pause between two tries of a command that is repeated until it succeeds.
const retryDelay = 100 * time.Millisecond

// A job is one command on one host.
type job struct {
	run *activeRun
	experiment.Command
	host        string
	keepsOutput bool

	log *os.File
	// logOffset is where the output of the latest process begins.
	logOffset int64
	// outputs has the standard output of each turn of a command with a period, or else of the last try.
	outputs []reading.Output
	// keptBytes is the size of all outputs.
	keptBytes int
	hasFailed bool
}

// A FailedCommandError says that a run has failed because a command that it requires has.
type FailedCommandError struct {
	results.Failure
	// Folder holds the run's files, which are kept.
	Folder string
}

func (e FailedCommandError) Error() string { return e.Describe(e.Folder) }

func (j *job) logName() string { return fmt.Sprintf("%s-%s.log", j.Label(), url.PathEscape(j.host)) }

// execute runs the job, and records it if it fails. A job that ctx ends has not failed, unless it was waiting for
// success. The error is about the log, or about a required job.
func (j *job) execute(ctx context.Context) (err error) {
	j.log, err = os.Create(filepath.Join(j.run.folder, j.logName()))
	if err != nil {
		return err
	}
	var problem string
	switch {
	case j.Every > 0:
		problem = j.runPeriodically(ctx)
	case j.Until:
		problem = j.runUntilSuccess(ctx)
	default:
		problem = j.runWithinTimeout(ctx)
	}
	if problem == "" && j.keptBytes > maxOutputBytes {
		problem = fmt.Sprintf("printed more than the %d MiB that are read (have it print less)", maxOutputBytes>>20)
	}
	if err := j.log.Close(); err != nil || problem == "" {
		return err
	}
	return j.fail(problem)
}

// fail records the job's first failure, and returns an error if the run requires the job.
func (j *job) fail(problem string) error {
	if j.hasFailed {
		return nil
	}
	j.hasFailed = true
	failure := results.Failure{Name: j.Label(), Host: j.host, Problem: problem, Log: j.logName()}
	j.run.addFailure(failure)
	if j.Required {
		return FailedCommandError{Failure: failure, Folder: j.run.folder}
	}
	return nil
}

// lastWords quotes the last line that the latest process wrote to the log, which tends to say why it failed.
func (j *job) lastWords() string {
	const maxQuoted = 160
	tail := make([]byte, 4096)
	count, _ := j.log.ReadAt(tail, max(j.logOffset, j.logSize()-int64(len(tail)))) // It may end with io.EOF.
	lines := strings.Split(strings.TrimSpace(string(tail[:count])), "\n")
	last := strings.TrimSpace(lines[len(lines)-1])
	if len(last) <= 1 { // nothing, or the brace that ends some JSON
		return ""
	}
	return fmt.Sprintf(" after printing %.*q", maxQuoted, last)
}

func (j *job) logSize() int64 {
	info, err := j.log.Stat()
	if err != nil {
		return 0
	}
	return info.Size()
}

// runOnce runs the command's process, and keeps its output if that is needed.
func (j *job) runOnce(ctx context.Context) error {
	j.logOffset = j.logSize()
	if !j.keepsOutput {
		return j.run.runProcess(ctx, j.host, j.Command, j.log, nil)
	}
	output := newOutputWriter(maxOutputBytes - j.keptBytes)
	err := j.run.runProcess(ctx, j.host, j.Command, j.log, output)
	j.outputs = append(j.outputs, output.finish())
	j.keptBytes = maxOutputBytes - output.room
	return err
}

func (j *job) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if j.Timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, j.Timeout)
}

// runWithinTimeout runs the command once. Like the two functions that follow, it returns how the command failed, or "".
func (j *job) runWithinTimeout(ctx context.Context) (problem string) {
	limited, cancel := j.withTimeout(ctx)
	defer cancel()
	err := j.runOnce(limited)
	switch {
	case err == nil || ctx.Err() != nil:
		return ""
	case limited.Err() != nil:
		return fmt.Sprintf(`was still running after %v (raise its "timeout", or end a server's command with &)`,
			j.Timeout)
	}
	return describeExit(err) + j.lastWords()
}

func (j *job) runUntilSuccess(ctx context.Context) (problem string) {
	limited, cancel := j.withTimeout(ctx)
	defer cancel()
	began := time.Now()
	lastTry := "was still running"
	for tries := 1; ; tries++ {
		j.outputs = nil
		j.keptBytes = 0
		err := j.runOnce(limited)
		if err == nil && limited.Err() == nil {
			return ""
		}
		if limited.Err() == nil {
			lastTry = describeExit(err) + j.lastWords()
		}
		if !workload.SleepUntil(limited, time.Now().Add(retryDelay)) {
			return fmt.Sprintf("did not succeed within %v (the last of %d tries %s)",
				time.Since(began).Round(100*time.Millisecond), tries, lastTry)
		}
	}
}

// runPeriodically starts the command once in each period until the duration ends. It skips the periods that begin
// while the command is still running.
func (j *job) runPeriodically(ctx context.Context) (problem string) {
	var turns, failures int
	for due := j.At; due < j.run.Duration && workload.SleepUntil(ctx, j.run.start.Add(due)); {
		turns++
		if failure := j.runWithinTimeout(ctx); failure != "" {
			if j.Required {
				return failure
			}
			failures++
			problem = failure
		}
		overrun := time.Since(j.run.start) - due
		due += overrun.Truncate(j.Every) + j.Every
	}
	if failures == 0 {
		return ""
	}
	return fmt.Sprintf("failed %d of %d times (the last time, it %s)", failures, turns, problem)
}
