package monitor

import "github.com/prometheus/client_golang/prometheus"

// A scrape takes the samples of one request. Labels come as name, value, name, value.
type scrape chan<- prometheus.Metric

func describe(name, help string, labels []string) (desc *prometheus.Desc, values []string) {
	var names []string
	for i := 0; i < len(labels); i += 2 {
		names, values = append(names, labels[i]), append(values, labels[i+1])
	}
	return prometheus.NewDesc("sin_"+name, help, names, nil), values
}

// send makes a bad sample an error of the scrape. A panic here would end the process.
func (s scrape) send(desc *prometheus.Desc, metric prometheus.Metric, err error) {
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s <- metric
}

func (s scrape) sample(kind prometheus.ValueType, name, help string, value float64, labels []string) {
	desc, values := describe(name, help, labels)
	metric, err := prometheus.NewConstMetric(desc, kind, value, values...)
	s.send(desc, metric, err)
}

func (s scrape) counter(name, help string, count uint64, labels ...string) {
	s.sample(prometheus.CounterValue, name, help, float64(count), labels)
}

func (s scrape) counters(name, help, label string, counts map[string]uint64) {
	for value, count := range counts {
		s.counter(name, help, count, label, value)
	}
}

func (s scrape) gauge(name, help string, value int, labels ...string) {
	s.sample(prometheus.GaugeValue, name, help, float64(value), labels)
}

func (s scrape) flag(name, help string, set bool, labels ...string) {
	value := 0
	if set {
		value = 1
	}
	s.gauge(name, help, value, labels...)
}

func (s scrape) histogram(name, help string, count uint64, sum float64, buckets map[float64]uint64, labels ...string) {
	desc, values := describe(name, help, labels)
	metric, err := prometheus.NewConstHistogram(desc, count, sum, buckets, values...)
	s.send(desc, metric, err)
}
