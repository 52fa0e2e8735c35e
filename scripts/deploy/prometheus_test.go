//go:build dist

package deploy

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/diameter-slf/slf/scripts/testkit"
	"github.com/diameter-slf/slf/scripts/testkit/harness"
	"github.com/diameter-slf/slf/sipapp/sipclient"
)

func TestEveryAlertFires(t *testing.T) {
	harness.Tool(t, "promtool", "check", "rules", "alerts.yaml")
	harness.Tool(t, "promtool", "test", "rules", "alerts_test.yaml")
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(string(Must(os.ReadFile("alerts.yaml"))), -1) {
		Contains(t, string(Must(os.ReadFile("alerts_test.yaml"))), "alertname: "+alert[1]+"\n")
	}
}

// scrapeADeployment starts three locators, a shard and a gateway, all with traffic, and returns their Prometheus.
func scrapeADeployment(t *testing.T) (address string) {
	certs := t.TempDir()
	harness.Run(t, "certs", "--dir", certs, "sl").OK()
	locators := harness.NewCluster(t, "locator", "sl%d.example.com", 3, "--probe-hosts", "--backup-dir", t.TempDir(),
		"--diameter-cert", filepath.Join(certs, "sl.pem"), "--diameter-key", filepath.Join(certs, "sl.key")).Found()
	shard, gateway := harness.Server(t), FreeAddress()
	locators[0].AddShard("east", shard)
	locators[0].AddSubscriber("alice")
	Check(t, harness.NewSIPServer(t, "registrar", sipclient.Options{}, locators[0].URI()).Enrol(t.Context(), "alice"))
	harness.Start(t, harness.Binary, "gateway", "from-radius", "--peer", locators[0].URI(), "--radius-listen", "127.0.0.1:0", "--metrics-listen", gateway,
		"--clients-file", harness.WriteFile(t, "clients", "127.0.0.1 a-secret-of-some-length")).Log.Await(t, "gateway started")
	harness.Start(t, harness.Binary, "bench", "--peer", locators[1].URI(), "--aor", harness.AOR("u#"), "--rate", "100", "--duration", "2m")
	for _, node := range append(locators, shard) {
		harness.Tool(t, "sh", "-c", `promtool check metrics <"$0"`, harness.WriteFile(t, "metrics", node.Metrics()))
	}
	config := fmt.Sprintf(`global: {scrape_interval: 500ms}
rule_files: [%s]
scrape_configs:
  - {job_name: slf-locator, static_configs: [{targets: [%s]}]}
  - {job_name: slf-east, static_configs: [{targets: [%s]}]}
  - {job_name: slf-gateway, static_configs: [{targets: [%s]}]}
`, Must(filepath.Abs("alerts.yaml")), strings.ReplaceAll(locators.APIs(), ",", ", "), shard.API, gateway)
	address = FreeAddress()
	harness.Start(t, "prometheus", "--config.file", harness.WriteFile(t, "prometheus.yaml", config),
		"--storage.tsdb.path", t.TempDir(), "--web.listen-address", address)
	return address
}

var aNumber = regexp.MustCompile(`"value":\[[\d.]+,"\d`)

func awaitData(t *testing.T, prometheus, query string) {
	t.Helper()
	Eventually(t, "data for "+query, func() error {
		response, err := http.PostForm("http://"+prometheus+"/api/v1/query", url.Values{"query": {query}})
		if err != nil {
			return err
		}
		defer func() { _ = response.Body.Close() }()
		if body := Must(io.ReadAll(response.Body)); !aNumber.Match(body) {
			return fmt.Errorf("it gives %s", body)
		}
		return nil
	})
}

func TestDashboardAndAlertsHaveData(t *testing.T) {
	prometheus := scrapeADeployment(t)
	awaitData(t, prometheus, "sum(up) == 5")
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	Check(t, json.Unmarshal(Must(os.ReadFile("dashboard.json")), &dashboard))
	Equal(t, "it has panels", len(dashboard.Panels) > 0, true)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			awaitData(t, prometheus, strings.NewReplacer("$job", ".*", "$__rate_interval", "1m").Replace(target.Expr))
		}
	}
	for _, name := range regexp.MustCompile(`slf_\w+`).FindAllString(string(Must(os.ReadFile("alerts.yaml"))), -1) {
		awaitData(t, prometheus, name)
	}
}
