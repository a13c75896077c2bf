package demo

import (
	"context"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/pgsketch/pgsketch/cmd/pgsketch/internal/report"
	"github.com/pgsketch/pgsketch/internal/term/display"
	"github.com/pgsketch/pgsketch/internal/term/progress"
)

// The application has this many rounds, which is enough for most verdicts.
const (
	rounds       = 22
	shortInRound = 25
)

// showReport runs an application of a few long statements and many short ones, with the default settings.
func (d *demo) showReport(ctx context.Context) (err error) {
	d.heading("What an application gains, and what it pays")
	if _, err := d.conn.Exec(ctx, "RESET ALL; SELECT pgsketch.reset_statements()"); err != nil {
		return err
	}
	if err := d.runApplication(ctx); err != nil {
		return err
	}
	if d.report, err = report.Read(ctx, d.conn); err != nil {
		return err
	}
	d.say("An application has run that join and other long ones, among many short statements. pgsketch times each")
	d.say("on both plans, and stops asking where that does not pay. This is \"pgsketch report\":\n")
	var text strings.Builder
	d.report.WriteText(&text, false)
	fmt.Fprintln(d.Out, strings.ReplaceAll(display.Indent(inset, text.String()), inset+"\n", "\n"))
	return nil
}

func (d *demo) runApplication(ctx context.Context) error {
	bar := progress.New(d.Progress, "running the application", rounds)
	defer bar.Finish()
	for round := range rounds {
		statements := append([]string{d.query}, d.long...)
		for i := range shortInRound {
			for _, short := range d.short {
				statements = append(statements, fmt.Sprintf(short, 1000+round*shortInRound+i))
			}
		}
		for _, statement := range statements {
			if _, err := d.conn.Exec(ctx, statement, pgx.QueryExecModeSimpleProtocol); err != nil {
				return err
			}
		}
		bar.Add(1)
	}
	return nil
}
