"""A table to transitions: layouts, checks, and the tasks that a fit takes."""
