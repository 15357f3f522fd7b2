"""The page with sliders. `server` guards it, a `session` answers one page, and `page/` draws on Bokeh's axes.

A `frame` is what can follow a drag. The slow `jobs` run in a `worker` process, and are dropped when they are stale.
"""
