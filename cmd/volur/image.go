package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"

	"volur/testbed/image"
)

func (a *app) imageCommand() *cobra.Command {
	return parentCommand("image", "Fetch, list and remove the hosts' container images",
		a.imagePullCommand(), a.imageListCommand(), a.imageRemoveCommand())
}

func (a *app) imagePullCommand() *cobra.Command {
	var architecture string
	cmd := &cobra.Command{
		Use:   "pull IMAGE",
		Short: "Fetch an image into the cache, or the newest image of a tag that is there",
		Long: `Fetch an image into the cache. IMAGE is a name in a registry, oci:FOLDER[:TAG] or docker-archive:FILE.

A lab fetches the images that it lacks, but never asks whether a tag has moved. This command does.`,
		Example: examples("sudo volur image pull alpine:3.20", "sudo volur image pull docker-archive:etcd.tar"),
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			report, finish := a.imageProgress()
			digest, err := image.Pull(cmd.Context(), args[0], image.Options{
				Architecture: architecture,
				Refresh:      true,
				Progress:     func(done, total int64) { report(args[0], done, total) },
			})
			finish()
			if err != nil {
				return err
			}
			images, err := image.Find(digest)
			if err != nil {
				return err
			}
			return a.reportImages(images)
		},
	}
	cmd.Flags().StringVar(&architecture, "arch", "", "the `architecture`, such as arm64, if it is not this machine's")
	return cmd
}

func (a *app) imageListCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "ls",
		Short:   "List the images in the cache",
		Example: examples("sudo volur image ls"),
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			images, err := image.List()
			if err != nil {
				return err
			}
			return a.reportImages(images)
		},
	}
}

func (a *app) imageRemoveCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "rm IMAGE...",
		Short:   "Remove images from the cache, by name or by ID",
		Example: examples("sudo volur image rm alpine:3.20"),
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			var images []image.Cached
			for _, arg := range args {
				found, err := image.Find(arg)
				if err != nil {
					return err
				}
				images = append(images, found...)
			}
			if err := image.Remove(cmd.Context(), images); err != nil {
				return err
			}
			return a.report(images, func(p *printer) {
				for _, removed := range images {
					p.line("Removed %s", removed.ShortDigest())
				}
			})
		},
	}
}

func (a *app) reportImages(images []image.Cached) error {
	return a.report(images, func(p *printer) {
		p.row("ID", "ARCH", "ON DISK", "IMAGE")
		for _, cached := range images {
			names := cmp.Or(strings.Join(cached.References, ", "), "(no name)")
			p.row(cached.ShortDigest(), cached.Architecture, megabytes(cached.Bytes), names)
		}
	})
}

func megabytes(bytes int64) string { return fmt.Sprintf("%.1f MB", float64(bytes)/1e6) }

// imageProgress shows how much of each image has been fetched: as a bar on a terminal, and otherwise as a line for each
// image. Call report for one image after another, and finish at the end.
func (a *app) imageProgress() (report func(reference string, done, total int64), finish func()) {
	var current string
	var bar *progressbar.ProgressBar
	finish = func() {
		if bar != nil {
			_ = bar.Finish()
		}
	}
	report = func(reference string, done, total int64) {
		if reference != current {
			finish()
			current = reference
			bar = a.startImageProgress(reference, total)
		}
		if bar != nil {
			_ = bar.Set64(done)
		}
	}
	return report, finish
}

// startImageProgress returns nil if there is no terminal to show a bar on.
func (a *app) startImageProgress(reference string, total int64) *progressbar.ProgressBar {
	if !isTerminal(a.log) {
		fmt.Fprintf(a.log, "Fetching %s (%s)\n", reference, megabytes(total))
		return nil
	}
	return progressbar.NewOptions64(total,
		progressbar.OptionSetWriter(a.log),
		progressbar.OptionSetDescription("Fetching "+reference),
		progressbar.OptionShowBytes(true),
		progressbar.OptionShowCount(),
		progressbar.OptionThrottle(100*time.Millisecond),
		progressbar.OptionSetWidth(20),
		progressbar.OptionClearOnFinish(),
	)
}
