"""From the merged rows to the result: tidying, confidence, and the summary of many draws."""
