<metadata>
  <ballast:undo xmlns:ballast="urn:ballast:undo:1" paused="0" balloon_found_bytes="268435456" balloon_target_bytes="190840832" stats_period_found_s="-1" balloon_from_bytes="228589568" balloon_range_bytes="268435456"/>
  <ballast:policy xmlns:ballast="urn:ballast:policy:1" min="32M" shares="2000" suspend="no" max_pause="1m" group="web"/>
</metadata>
