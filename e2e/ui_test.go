package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
)

// A browser is headless Chromium on the page of the lab that is up.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func openPage(t *testing.T) browser {
	url := strings.Fields(follow(t, "ui --listen 127.0.0.1:0")("Open"))[1]
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.WindowSize(1440, 760), chromedp.UserDataDir(t.TempDir()), chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-crash-reporter", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, stop := context.WithTimeout(context.Background(), 2*time.Minute)
	ctx, quit := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx)
		closeTab()
		quit()
		stop()
		eventually(t, "the browser is gone", func() bool { return !strings.Contains(strings.Join(strays(), ""), "chrom") })
	})
	b := browser{t, ctx}
	b.do(chromedp.Navigate(url), chromedp.WaitVisible(chromedp.CSS(".node.host")))
	return b
}

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, actions...))
}

func (b browser) await(selector, text string) {
	b.t.Helper()
	eventually(b.t, fmt.Sprintf("%s shows %q", selector, text), func() bool {
		script := fmt.Sprintf("[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))", selector, text)
		shows, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script))
		must(b.t, err)
		return shows
	})
}

func (b browser) click(name string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(fmt.Sprintf("[data-name=%q] > :first-child", name))))
}

// photograph saves a screenshot if VOLUR_SCREENSHOTS names a folder.
func (b browser) photograph(name string) {
	if folder := os.Getenv("VOLUR_SCREENSHOTS"); folder != "" {
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(folder, name), png, 0o644))
	}
}

func TestThePageShowsPathsAndFaultsAndWhatWasFound(t *testing.T) {
	up(t, "paper --scale 200 --congestion dctcp", "chromium")
	for _, pair := range [][2]string{{"h1", "h48"}, {"h6", "h30"}, {"h20", "h11"}, {"h35", "h24"}} {
		from, to := connect(t, openLab(t), pair[0], pair[1], false)
		startStream(t, from, to)
	}
	b := openPage(t)
	b.await(`.link:has(.wire[stroke^="rgb(1"])`, "h1 tor1")
	b.click("h1")
	b.await("#flows", "to h48")
	b.click("h48")
	predicted := decode[prediction](t, volur(t, "predict h1 h48 --json --sport 40000 --dport 5201"))
	b.await("#there", predicted.Hops[1].Switch+" → "+predicted.Hops[2].Switch)

	core := lastFlow(t).Hops[2].Switch
	b.click(core)
	b.do(chromedp.SetValue(chromedp.CSS("#loss"), "lots"), chromedp.Click(chromedp.CSS("#lose")))
	b.await("#problem", "is not a probability")
	b.do(chromedp.SetValue(chromedp.CSS("#loss"), "10%"), chromedp.Click(chromedp.CSS("#lose")))
	b.await("#faults", "switch "+core+": 10% loss")
	b.await("#suspects", "switch "+core)
	b.await("#timeline .found", core)
	b.click("h1")
	b.await("#flows", "Show")
	b.do(chromedp.Click(chromedp.CSS("#flows button")))
	eventually(t, "the connection has left it", func() bool { return lastFlow(t).Hops[2].Switch != core })
	b.await("#there", lastFlow(t).Hops[2].Switch)
	b.photograph("ui.png")
	b.do(chromedp.Click(chromedp.CSS("#faults button")))
	eventually(t, "the fault is cleared", func() bool { return strings.TrimSpace(volur(t, "fault ls --json")) == "[]" })

	volur(t, "restart switchd")
	b.await("#warning", "NOT faithful")
}

func TestThePageKeepsNamesAsText(t *testing.T) {
	const name = `<img src=x onerror=alert(1)>`
	up(t, writeFile(t, "t.yaml", fmt.Sprintf("{version: 1, switches: [%q], hosts: [a, b], links: [[a, %[1]q], [b, %[1]q]]}", name)), "chromium")
	b := openPage(t)
	b.click(name)
	b.do(chromedp.Click(chromedp.CSS("#down")))
	for _, place := range []string{".node", "#component h2", "#faults", "#timeline"} {
		b.await(place, name)
	}
}

func TestThePageFindsItsWayAmongAThousandHosts(t *testing.T) {
	up(t, "leafspine:25,8,40 --without-hostd all", "chromium")
	b := openPage(t)
	b.photograph("large.png")
	b.do(chromedp.SendKeys(chromedp.CSS("#find"), "h7\r"), chromedp.SendKeys(chromedp.CSS("#find"), "h1000\r"))
	b.await("#there", "leaf25")
	b.photograph("large-close.png")
}
