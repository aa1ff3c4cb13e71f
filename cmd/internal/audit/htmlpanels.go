package audit

import (
	"fmt"
	"strings"
)

func levelsChart(levels []share) string {
	var summary, bars, buttons strings.Builder
	for _, level := range levels {
		label, state := escape(level.Label), " disabled"
		if level.Count > 0 {
			state = ""
			fmt.Fprintf(&bars, `
      <rect class="%s" x="%v%%" width="%v%%" height="100%%"><title>%s: %d</title></rect>`, level.Class, level.From, level.Width, label, level.Count)
		}
		fmt.Fprintf(&summary, "%s: %d. ", label, level.Count)
		fmt.Fprintf(&buttons, `
      <button type="button" class="%s" value="%[1]s" aria-pressed="false"%s><b>%d</b> %s</button>`, level.Class, state, level.Count, label)
	}
	return fmt.Sprintf(`    <svg id="chart" role="img" aria-label="%s">%s
    </svg>
    <div id="levels" role="group" aria-label="Show only one level">%s
    </div>`, &summary, &bars, &buttons)
}

func guaranteesPanel(guarantees []share) string {
	if len(guarantees) == 0 {
		return ""
	}
	var items strings.Builder
	for _, guarantee := range guarantees {
		fmt.Fprintf(&items, `
      <dt>%s</dt><dd><svg aria-hidden="true"><rect class="%s" width="%v%%" height="100%%" rx="3"/></svg><b>%d</b></dd>`,
			escape(guarantee.Label), guarantee.Class, guarantee.Width, guarantee.Count)
	}
	return fmt.Sprintf(`
  <section class="panel">
    <h2>What protects the strong ones</h2>
    <dl>%s
    </dl>
  </section>`, &items)
}

func (r *Report) problemsPanel() string {
	// A longer list starts folded, so that it does not push the addresses out of sight.
	const mostShownOpen = 5
	if len(r.Problems) == 0 {
		return ""
	}
	var items strings.Builder
	for _, problem := range r.Problems {
		fmt.Fprintf(&items, `
    <li class="%s"><code>%s</code> %s</li>`, problem.Level, escape(place(problem.File, problem.Line)), escape(problem.Message))
	}
	state := ""
	if len(r.Problems) <= mostShownOpen {
		state = " open"
	}
	return fmt.Sprintf(`
<details id="problems" class="panel"%s>
  <summary>Trouble reading (%d)</summary>
  <ul>%s
  </ul>
</details>`, state, len(r.Problems), &items)
}

func waitingNote(rows int) string {
	if rows == 0 {
		return ""
	}
	return fmt.Sprintf("\n<noscript><p>%d more rows need JavaScript.</p></noscript>", rows)
}
