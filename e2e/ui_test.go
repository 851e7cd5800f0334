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

// A browser is a headless Chromium that shows the page of the lab that is up.
type browser struct {
	t   *testing.T
	ctx context.Context
}

// openPage starts `volur ui` and a browser, and waits until the page has drawn a host.
func openPage(t *testing.T) browser {
	awaitLine := follow(t, "ui --listen 127.0.0.1:0")
	url := strings.Fields(awaitLine("Open"))[1]

	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.WindowSize(1440, 760),
		chromedp.UserDataDir(t.TempDir()),
		chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("disable-crash-reporter", true),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	)
	ctx, cancelTimeout := context.WithTimeout(context.Background(), 2*time.Minute)
	ctx, quitBrowser := chromedp.NewExecAllocator(ctx, options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx)
		closeTab()
		quitBrowser()
		cancelTimeout()
		eventually(t, "the browser is gone", func() bool {
			return !strings.Contains(strings.Join(strays(), ""), "chrom")
		})
	})

	b := browser{t: t, ctx: ctx}
	b.do(chromedp.Navigate(url), chromedp.WaitVisible(chromedp.CSS(".node.host")))
	return b
}

func (b browser) do(actions ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	must(b.t, chromedp.Do(b.ctx, actions...))
}

// await waits until a visible element that matches a CSS selector has some text.
func (b browser) await(selector, text string) {
	b.t.Helper()
	const template = "[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && e.textContent.includes(%q))"
	expression := fmt.Sprintf(template, selector, text)
	eventually(b.t, fmt.Sprintf("%s shows %q", selector, text), func() bool {
		shows, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool](expression))
		must(b.t, err)
		return shows
	})
}

func (b browser) click(selector string) {
	b.t.Helper()
	b.do(chromedp.Click(chromedp.CSS(selector)))
}

// clickNode clicks a host or a switch in the drawing.
func (b browser) clickNode(name string) {
	b.t.Helper()
	b.click(fmt.Sprintf("[data-name=%q] > :first-child", name))
}

// inject gives the selected component a fault. amount is "" for an effect that takes none.
func (b browser) inject(effect, amount string) {
	b.t.Helper()
	b.do(chromedp.SetValue(chromedp.CSS("#effect"), effect))
	if amount != "" {
		b.do(chromedp.SetValue(chromedp.CSS("#amount"), amount))
	}
	b.click("#inject")
}

// find types a name into the search box, and presses Enter.
func (b browser) find(name string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS("#find"), name+"\r"))
}

// saveScreenshot saves a screenshot if VOLUR_SCREENSHOTS names a folder.
func (b browser) saveScreenshot(name string) {
	folder := os.Getenv("VOLUR_SCREENSHOTS")
	if folder == "" {
		return
	}
	png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	must(b.t, err)
	must(b.t, os.WriteFile(filepath.Join(folder, name), png, 0o644))
}

func TestThePageShowsPathsAndFaultsAndWhatWasFound(t *testing.T) {
	up(t, "paper --scale 200 --congestion dctcp", "chromium")
	for _, pair := range []struct{ src, dst string }{{"h1", "h48"}, {"h6", "h30"}, {"h20", "h11"}, {"h35", "h24"}} {
		client, server := connect(t, openLab(t), pair.src, pair.dst, overIPv4)
		startStream(t, client, server)
	}
	b := openPage(t)

	// A busy link is coloured, a host shows its connections, and two hosts show the path between them.
	b.await(`.link:has(.wire[stroke^="rgb(1"])`, "h1 tor1")
	b.clickNode("h1")
	b.await("#flows", "to h48")
	b.clickNode("h48")
	predicted := decode[prediction](t, volur(t, "predict h1 h48 --json --sport 40000 --dport 5201"))
	b.await("#there", predicted.Hops[1].Switch+" → "+predicted.Hops[2].Switch)

	// A fault that is injected on the page is found.
	core := lastFlow(t).Hops[2].Switch
	b.clickNode(core)
	b.inject("loss", "lots")
	b.await("#problem", "is not a probability")
	b.inject("loss", "10%")
	b.await("#faults", "switch "+core+": 10% loss")
	b.await("#suspects", "switch "+core)
	b.await("#timeline .found", core)

	// The page follows a connection as it moves.
	b.clickNode("h1")
	b.await("#flows", "Show")
	b.click("#flows button")
	eventually(t, "the connection has left the faulty core", func() bool { return lastFlow(t).Hops[2].Switch != core })
	b.await("#there", lastFlow(t).Hops[2].Switch)
	b.saveScreenshot("ui.png")

	b.click("#faults button")
	eventually(t, "the fault is cleared", func() bool { return strings.TrimSpace(volur(t, "fault ls --json")) == "[]" })

	volur(t, "restart switchd")
	b.await("#warning", "NOT faithful")
}

func TestThePagePlotsALinksPastAndCutsAndPausesHosts(t *testing.T) {
	up(t, "../examples/dual-homed.yaml --scale 10", "chromium")
	client, server := connect(t, openLab(t), "h1", "h4", overIPv4)
	startStream(t, client, server)
	b := openPage(t)
	b.await(`.link:not(:has(.wire[stroke-width^="1"]))`, "h4 tor4") // A busy link is thick.
	b.await(".link", "h1-eth1 tor2")

	b.clickNode("h2")
	b.inject("pause", "")
	b.await("#faults", "host h2: paused")
	b.await(".highlights text", "paused")

	b.click("#partition-form summary")
	b.do(chromedp.SetValue(chromedp.CSS("#side-a"), "h1"), chromedp.SetValue(chromedp.CSS("#side-b"), "tor4"))
	b.click("#partition")
	b.await("#faults", "partition")
	b.await(".highlights text", "B")

	// Since the cut the link has carried only probes, so only its history can show tens of megabits.
	b.await(`.link:has(.wire[stroke-width^="1"])`, "h4 tor4")
	b.click(`[data-name="h4 tor4"] .click-area`)
	b.await(`#history [data-name="bits_per_s"]`, "0 Mbit/s")
	b.inject("delay", "3ms")
	b.await("#faults", "link h4 tor4: 3ms delay")
	b.saveScreenshot("history.png")
}

func TestThePageKeepsNamesAsText(t *testing.T) {
	const name = `<img src=x onerror=alert(1)>`
	topology := fmt.Sprintf("{version: 1, switches: [%[1]q], hosts: [a, b], links: [[a, %[1]q], [b, %[1]q]]}", name)
	up(t, writeFile(t, "t.yaml", topology), "chromium")

	b := openPage(t)
	b.clickNode(name)
	b.inject("down", "")
	for _, selector := range []string{".node", "#component h2", "#faults", "#timeline"} {
		b.await(selector, name)
	}
}

func TestThePageFindsHostsAmongAThousand(t *testing.T) {
	up(t, "leafspine:25,8,40 --without-hostd all", "chromium")
	b := openPage(t)
	b.saveScreenshot("large.png")

	b.find("h7")
	b.find("h1000")
	b.await("#there", "leaf25")
	b.saveScreenshot("large-close.png")
}
