package runner

import (
	"cmp"
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"volur/service"
	"volur/service/localize"
	"volur/testbed/experiment"
	"volur/testbed/lab"
	"volur/testbed/results"
	"volur/testbed/workload"
)

// A trial is one under way.
type trial struct {
	experiment.Trial
	folder string
	warn   func(string)
	run    *results.Run

	lab   *lab.Lab
	start time.Time
	// finding and counts are the service's at the end of the duration.
	finding service.Finding
	counts  []localize.Count
}

func (t *trial) perform(ctx context.Context) error {
	schedule, err := workload.Plan(t.Topology, t.Lab.Scale, t.Traffic, t.Duration, t.Seed)
	if err != nil {
		return err
	}
	schedule.Warmup = t.Warmup
	plan, err := lab.NewPlan(t.Topology, t.Lab)
	if err != nil {
		return err
	}
	plan.Warn = t.warn
	t.lab, err = plan.Up(ctx)
	if err != nil {
		return err
	}
	t.lab.Warn = t.warn
	t.run.Seconds = t.Duration.Seconds()
	t.run.Faults = slices.Clone(t.Faults)
	t.run.Values = map[string]float64{}
	outcome, err := t.play(ctx, schedule)
	err = errors.Join(err, lab.Down(t.lab.Name))
	if err != nil {
		return err
	}
	t.localise()
	return errors.Join(t.recordFlows(outcome), results.WriteFile(filepath.Join(t.folder, "counts.csv"), func(w io.Writer) error { return localize.WriteCounts(w, t.counts) }))
}

func (t *trial) play(ctx context.Context, schedule workload.Schedule) (outcome workload.Outcome, err error) {
	player, err := workload.Prepare(ctx, t.lab, schedule)
	if err != nil {
		return outcome, err
	}
	defer player.Close()
	if _, err := t.lab.Stats(ctx, true); err != nil {
		return outcome, err
	}
	t.start = time.Now()
	t.run.Started = t.start.UTC().Truncate(time.Millisecond)
	group, groupCtx := errgroup.WithContext(ctx)
	group.Go(func() error { return t.followTimeline(groupCtx) })
	var failed []bool
	group.Go(func() (err error) {
		failed, err = t.runCommands(groupCtx)
		return err
	})
	outcome, playErr := player.Play(groupCtx, t.start, t.Drain)
	if err := cmp.Or(errors.Join(group.Wait(), ctx.Err()), playErr); err != nil {
		return outcome, err
	}
	if len(failed) > 0 {
		t.run.Values[results.CommandsFailed] = float64(len(slices.DeleteFunc(failed, func(hasFailed bool) bool { return !hasFailed })))
	}
	stats, err := t.lab.Stats(ctx, false)
	t.run.Faithful = stats.Faithful
	t.run.Problems = stats.Problems
	t.run.Drops = stats.Drops
	return outcome, errors.Join(err, t.measureTCP(ctx))
}

// followTimeline injects each fault at its time, and at the end asks what has been found.
func (t *trial) followTimeline(ctx context.Context) error {
	for i, fault := range t.Faults {
		if !workload.SleepUntil(ctx, t.start.Add(time.Duration(fault.At*float64(time.Second)))) {
			return ctx.Err()
		}
		t.run.Faults[i].At = time.Since(t.start).Round(time.Millisecond).Seconds()
		if _, err := t.lab.AddFault(ctx, fault.Fault); err != nil {
			return err
		}
	}
	if !workload.SleepUntil(ctx, t.start.Add(t.Duration)) {
		return ctx.Err()
	}
	var findingErr, countsErr error
	t.finding, findingErr = t.lab.Service.Finding(ctx)
	noticesErr := t.fetchNotices(ctx)
	t.counts, countsErr = t.lab.Service.Record(ctx, min(service.CountWindow, time.Since(t.start)))
	return errors.Join(findingErr, noticesErr, countsErr)
}

func (t *trial) fetchNotices(ctx context.Context) error {
	t.run.Notices = []results.Notice{}
	if !slices.ContainsFunc(t.lab.Hosts, func(h lab.Host) bool { return h.Hostd }) {
		return nil
	}
	notices, err := t.lab.Hostd.Notices(ctx)
	for _, notice := range notices {
		t.run.Notices = append(t.run.Notices, results.Notice{At: (time.Since(t.start) - notice.Age).Round(time.Millisecond).Seconds(), Suspects: notice.Suspects})
	}
	return err
}

// localise takes the default method's verdict as the service had it, and gives the others the same counts.
func (t *trial) localise() {
	t.run.Values[results.Probes] = float64(t.finding.ProbesSent) / t.Duration.Seconds()
	t.run.Verdicts = []localize.Verdict{}
	for _, method := range t.Localize.Methods {
		verdict := t.finding.Verdict
		if method != localize.Default {
			verdict = localize.Localize(t.counts, localize.Options{Method: method, Threshold: t.Localize.Thresholds[method], Window: t.Localize.Window})
		}
		t.run.Verdicts = append(t.run.Verdicts, verdict)
	}
}
