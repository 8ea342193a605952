// The look that all plots share.

Bokeh.set_log_level("warn");

const style = getComputedStyle(document.documentElement);

export const colour = (name) => style.getPropertyValue(`--${name}`).trim();
export const seriesColour = (index) => colour(`series-${index % 8}`);
export const range = (start, end) => new Bokeh.Range1d({ start, end });
export const source = (data) => new Bokeh.ColumnDataSource({ data });

// Ranges are explicit and borders fixed, so that new data costs a repaint and no new layout.
export function figure(target, options) {
  const plot = Bokeh.Plotting.figure({
    name: target.closest("[id]").id,
    sizing_mode: "stretch_both",
    tools: [],
    toolbar_location: null,
    background_fill_color: colour("well"),
    border_fill_color: null,
    outline_line_color: null,
    min_border_left: 44,
    min_border_right: 16,
    min_border_top: 6,
    min_border_bottom: 6,
    ...options,
  });
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.setv({
      axis_line_color: null,
      major_tick_line_color: null,
      minor_tick_line_color: null,
      major_tick_out: 0,
      major_label_text_color: colour("muted"),
      major_label_text_font: style.fontFamily,
      major_label_text_font_size: "11px",
    });
  }
  for (const grid of plot.center) grid.grid_line_color = colour("grid");
  plot.yaxes[0].ticker.desired_num_ticks = 3;
  Bokeh.Plotting.show(plot, target);
  return plot;
}

export function labelAxes(plot) {
  for (const axis of [...plot.xaxes, ...plot.yaxes]) {
    axis.ticker.desired_num_ticks = 5;
    axis.setv({
      axis_label_text_color: colour("muted"),
      axis_label_text_font: axis.major_label_text_font,
      axis_label_text_font_size: "11px",
      axis_label_text_font_style: "normal",
    });
  }
}

// Bokeh reads markup and field names in a tooltip, so `tooltips` must never hold a block's own words.
export const hover = (tooltips) => new Bokeh.HoverTool({ tooltips, renderers: [] });
