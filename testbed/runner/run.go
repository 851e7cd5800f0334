package runner

import (
	"cmp"
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	hostd "volur/hostd/control"
	"volur/service"
	"volur/service/localize"
	"volur/switchd/control"
	"volur/testbed/experiment"
	"volur/testbed/lab"
	"volur/testbed/recorder"
	"volur/testbed/results"
	"volur/testbed/workload"
)

// An activeRun is one run while it is under way.
type activeRun struct {
	experiment.RunSpec
	folder  string // for the run's files
	options Options
	record  *results.Run // filled in as the run goes

	lab   *lab.Lab
	start time.Time // of the workload and the faults' timeline

	// finding and counts are fetched from the service at the end of the duration.
	finding service.Finding
	counts  []localize.Count
	// stats is read after the drain.
	stats      control.Stats
	linkSeries []results.Series
	// commands has the commands whose turn has come, in the order of the file.
	commands []startedCommand

	faultsMutex sync.Mutex
	injected    map[int]results.Fault // by ID

	failuresMutex sync.Mutex
	failures      []timedFailure
}

func newActiveRun(spec experiment.RunSpec, machine results.Machine, folder string, options Options) *activeRun {
	isInModelTime := spec.ModelTime
	spec = spec.InRealTime()
	return &activeRun{
		injected: map[int]results.Fault{},
		RunSpec:  spec,
		folder:   folder,
		options:  options,
		record: &results.Run{
			Identity:  spec.Identity,
			Seconds:   spec.Duration.Seconds(),
			ModelTime: isInModelTime,
			Machine:   machine,
			Verdicts:  []localize.Verdict{},
			Notices:   []results.Notice{},
			Values:    map[string]float64{},
		},
	}
}

// execute brings up the run's lab, drives it, takes it down, and then works out the results.
func (r *activeRun) execute(ctx context.Context) error {
	schedule, err := workload.NewSchedule(r.Topology, r.Lab.Scale, r.Traffic, r.Duration, r.Seed)
	if err != nil {
		return err
	}
	schedule.Warmup = r.Warmup

	if err := r.bringUpLab(ctx); err != nil {
		return err
	}
	outcome, err := r.driveLab(ctx, schedule)
	if err := errors.Join(err, r.keepHostLogs(ctx), lab.Down(r.lab.Name)); err != nil {
		return err
	}

	series, err := r.recordCommands()
	if err != nil {
		return err
	}
	series = slices.Concat(series, outcome.Goodput, r.linkSeries)
	r.recordVerdicts()
	return errors.Join(r.recordFlows(outcome), r.writeCounts(), results.WriteSeries(r.folder, series))
}

func (r *activeRun) bringUpLab(ctx context.Context) error {
	plan, err := lab.NewPlan(r.Topology, r.Lab)
	if err != nil {
		return err
	}
	plan.Warn = r.options.Warn
	plan.ImageProgress = r.options.ImageProgress
	plan.Directory = r.Folder
	r.lab, err = plan.Up(ctx)
	if err != nil {
		return err
	}
	r.lab.Warn = r.options.Warn
	r.record.Scale = r.lab.Scale
	r.record.HostPort = r.lab.HostPort
	return nil
}

// driveLab sets the lab up, plays the run, and then runs the commands that come after it.
func (r *activeRun) driveLab(ctx context.Context, schedule workload.Schedule) (workload.Outcome, error) {
	if err := r.runSteps(ctx, r.Before); err != nil {
		return workload.Outcome{}, err
	}
	outcome, err := r.play(ctx, schedule)
	if err != nil {
		return outcome, err
	}
	if err := errors.Join(r.recordStats(ctx), r.recordTCPCounters(ctx)); err != nil {
		return outcome, err
	}
	if err := r.runSteps(ctx, r.After); err != nil {
		return outcome, err
	}
	return outcome, r.recordFaults(ctx)
}

// play starts the clock, and runs the flows, the commands and the timeline side by side.
func (r *activeRun) play(ctx context.Context, schedule workload.Schedule) (workload.Outcome, error) {
	player, err := workload.NewPlayer(ctx, r.lab, schedule)
	if err != nil {
		return workload.Outcome{}, err
	}
	defer player.Close()

	const resetCounters = true
	if _, err := r.lab.Stats(ctx, resetCounters); err != nil {
		return workload.Outcome{}, err
	}
	r.start = time.Now()
	r.record.Started = r.start.UTC().Truncate(time.Millisecond)
	links, err := r.startRecorder(ctx)
	if err != nil {
		return workload.Outcome{}, err
	}

	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error {
		if err := r.playTimeline(groupCtx); err != nil {
			return err
		}
		return r.fetchFindingsAtEnd(groupCtx)
	})
	group.Go(func() error { return r.runCommands(groupCtx) })
	outcome, playErr := player.Play(groupCtx, r.start, r.Drain)
	groupErr := group.Wait()
	r.linkSeries = links.Stop()
	return outcome, cmp.Or(errors.Join(groupErr, ctx.Err()), playErr)
}

func (r *activeRun) startRecorder(ctx context.Context) (*recorder.Recorder, error) {
	directions, err := r.RecordedDirections()
	if err != nil {
		return nil, err
	}
	interval := cmp.Or(r.Record.Every, recorder.Interval(r.Duration))
	return recorder.Start(ctx, r.lab, r.Topology, directions, r.start, interval)
}

// fetchFindingsAtEnd waits for the end of the duration. It then fetches the service's verdict and counts,
// and the verdicts that the hosts have received.
func (r *activeRun) fetchFindingsAtEnd(ctx context.Context) error {
	if !workload.SleepUntil(ctx, r.start.Add(r.Duration)) {
		return ctx.Err()
	}
	var findingErr, countsErr error
	r.finding, findingErr = r.lab.Service.Finding(ctx)
	noticesErr := r.recordNotices(ctx)
	r.counts, countsErr = r.lab.Service.Record(ctx, min(service.CountWindow, time.Since(r.start)))
	return errors.Join(findingErr, noticesErr, countsErr)
}

func (r *activeRun) recordNotices(ctx context.Context) error {
	if !slices.ContainsFunc(r.lab.Hosts, func(h lab.Host) bool { return h.Hostd }) {
		return nil
	}
	notices, err := r.lab.Hostd.Verdicts(ctx)
	for _, notice := range notices {
		r.record.Notices = append(r.record.Notices, results.Notice{
			At:       roundedSeconds(time.Since(r.start) - notice.Age),
			Suspects: notice.Suspects,
		})
	}
	return err
}

// recordStats records the switches' drops, and whether the machine kept up with the link model.
func (r *activeRun) recordStats(ctx context.Context) error {
	stats, err := r.lab.Stats(ctx, false)
	if err != nil {
		return err
	}
	r.stats = stats
	r.record.Faithful = stats.Faithful
	r.record.Problems = stats.Problems
	r.record.Drops = stats.Drops
	r.record.Lateness = stats.Lateness
	r.record.Contention = stats.Contention
	r.record.Notes = hostd.DescribeBufferLimits(r.lab.Hostd.BufferLimits(ctx, time.Since(r.start)))
	r.record.Values[results.TailLateness] = time.Duration(stats.Lateness.P99NS).Seconds()
	return nil
}

// recordVerdicts records the verdict of each method. The default method's is the one that the service had.
// The other methods are run here, on the service's counts.
func (r *activeRun) recordVerdicts() {
	r.record.Values[results.Probes] = float64(r.finding.ProbesSent) / r.Duration.Seconds()
	for _, method := range r.Localize.Methods {
		verdict := r.finding.Verdict
		if method != localize.Default {
			verdict = localize.Localize(r.counts, localize.Options{
				Method:    method,
				Threshold: r.Localize.Thresholds[method],
				Window:    r.Localize.Window,
			})
		}
		r.record.Verdicts = append(r.record.Verdicts, verdict)
	}
}

func (r *activeRun) writeCounts() error {
	path := filepath.Join(r.folder, "counts.csv")
	return results.WriteFile(path, func(w io.Writer) error { return localize.WriteCounts(w, r.counts) })
}

// roundedSeconds returns a time in seconds, rounded to the millisecond.
func roundedSeconds(d time.Duration) float64 { return d.Round(time.Millisecond).Seconds() }
