"""Tables of links and demands, from text, workbooks, JSON or data frames."""
