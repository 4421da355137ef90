# For each topic and each code: what the warning means, and its remedy.

The p-value:
  bootstrap_bias:
    - There is no calibration, and the bootstrap p-value is likely to be off by 0.05 or more. If that could carry it across 0.05, the verdict is withheld.
    - "Set `calibration: {}`."
  calibration_inconclusive:
    - q² is above that of almost all surrogates, yet the calibrated p is not small. The verdict is withheld.
    - Check the block and look for outliers, or fit fewer points.
  calibration_unresolved:
    - q² lies beyond almost all replicas, in the data and in over 5% of the surrogates, so the calibration ranks them by q² alone.
    - Check the block. Raise `calibration.replicas`, or fit fewer points.
  failed_surrogates:
    - Over 1% of the surrogates could not be fitted. From a fifth on, the verdict is withheld.
    - Stabilise the fit with priors, fewer states or fewer points.
  few_exceeding:
    - Fewer than ten replicas fit as badly as the data, so p has a large relative error.
    - "Add `tail: {}`, or `--tail` to the energy test."
  gamma_not_positive:
    - The Γ method's covariance is far from positive, so `p.gamma` is too large.
    - Quote `p.recommended`, or fit fewer points.
  mixed_simd:
    - Ranks or launches used different SIMD variants, so the last bits depend on how the work was shared.
    - Set `HPC_QPV_SIMD` to a variant that all nodes have, if you need the same bits again.
  old_defaults:
    - The stored result was made under [defaults that have since been corrected](../how-to/upgrade.md), and keeps them.
    - Repeat its command with `--overwrite`.
  old_svdcut:
    - The stored result applied `svdcut` to all its ensembles as one matrix, [unlike gvar](../how-to/upgrade.md), and keeps doing so.
    - Repeat its command with `--overwrite`.
  outer_failed:
    - In some outer ensembles of the double bootstrap, over a tenth of the fits failed. `stat_error` comes from the others, or is missing.
    - Fit fewer points.
  p_values_disagree:
    - There is no calibration, and the Γ method and the bootstrap differ by over twice their combined error.
    - "Set `calibration: {}`, and scan the block."
  replicas_failed:
    - So many replicas could not be fitted that `p.bootstrap.interval` is wider than the Monte Carlo error. In a study, over 1% failed.
    - Stabilise the fit with priors, fewer states or fewer points.
  stat_error_unresolved:
    - The statistical error of p is smaller than the noise of the double bootstrap. It is stored as 0, and not printed.
    - Raise `bootstrap.inner` and `bootstrap.outer`, if you need it.
  tail_failures:
    - Failed refits move the tail's p by more than its error.
    - Quote `p.tail.interval`. Fit fewer points, or use shorter blocks.
  tail_limit:
    - The tail's chains reached the observed value too seldom, so p is only an upper limit.
    - Raise `tail.steps`. If the chains never pass a certain value, no resample reaches yours.
  tail_slow_mixing:
    - The tail's chains differ from each other by over twice the predicted error.
    - Check the value with more steps and another seed.

Autocorrelation:
  block_chosen:
    - No block was given and the samples are visibly autocorrelated, so one was chosen.
    - Put the length, or `auto`, under `bootstrap.block`.
  block_too_short:
    - The block is under two thirds of the automatic one, and misses a fifth of a variance or shifts the null distribution by 0.4 of its width.
    - "Set `block: auto`, or scan the block."
  chain_stuck:
    - A chain repeats one configuration for longer than rejected steps explain. The verdict is withheld.
    - Check the simulation. Remove the chain, or cut the stretch with `skip` or `exclude`.
  chains_disagree:
    - One chain differs from the others by more than its errors allow. The verdict is withheld.
    - Check that they are of one ensemble and have thermalised, and fit each on its own.
  not_thermalised:
    - The start of a chain differs from its rest by more than the errors allow. The verdict is withheld.
    - Raise `skip`.
  chain_too_short:
    - Even blocks of the automatic length miss a fifth of a variance, and longer ones would be too few.
    - "Set `calibration: {}`, or measure more configurations."
  gamma_window_open:
    - The autocorrelation has not died out within half of the data, so the Γ method's errors and p-value are too small.
    - Measure more configurations, and check that the chains agree.
  samples_dropped:
    - The last samples of a chain did not fill a bin or a block, and are left out.
    - None is needed. A block that divides the chain keeps them.

The fit and its errors:
  names_merged:
    - Two names differ only in letters that formulas read as one, such as ϕ and φ.
    - Rename one, or spell both alike.
  no_plateau:
    - From `init`. The effective mass still changes at the last times where it is precise, so the mass depends on the priors.
    - Vary the priors, or use a better operator or a GEVP.
  error_replicas_failed:
    - Some resamples for the errors could not be fitted, so the errors may be too small.
    - Stabilise the fit with priors, fewer states or fewer points.
  exceptional_configurations:
    - A few configurations lie far outside the rest and make much of the covariance. The message names them.
    - Find out what happened there. To fit the others, list them under `exclude`, and say so when you publish.
  far_from_prior:
    - A parameter lies over three widths from the centre of its prior. The p-value does not test the priors.
    - Check that prior, or widen it.
  fit_off_the_data:
    - The fit lies to one side of the data. With strong correlations, a common shift of all points hardly raises q² (Peelle's puzzle).
    - "Compare with `covariance: uncorrelated`."
  function_undefined:
    - A function has no value at the fit, or on some resamples, which the message counts. `solve` may have no root or several, or `interp` be out of range.
    - Check its formula and its bounds. With up to 16% of the bootstrap's resamples missing, the error is that of the others; beyond, there is none.
  ghost_replicas:
    - In some resamples for the errors a [ghost state](../how-to/models.md#ghost-states) takes the place of the lowest one. They are left out.
    - Fit fewer states or earlier times, or give the amplitudes a `log_prior`.
  ghost_state:
    - The lowest state of the fit, or of most resamples, is a [ghost](../how-to/models.md#ghost-states), so its energy is not measured. An average leaves the fit out.
    - Fit fewer states or earlier times, or give the amplitudes a `log_prior`.
  no_exact_solution:
    - A fit without degrees of freedom does not pass through its points, so its errors do not hold.
    - Change the model or its bounds.
  setting_without_fit:
    - A setting for the p-value or the covariance has no effect, since nothing is fitted or there are no degrees of freedom.
    - Remove it, or fit more points than parameters.
  heavy_tailed_errors:
    - A few outlying replicas make a plain error over twice the half-width of its `interval`.
    - None is needed, as the quoted error is then that half-width. Priors or fewer states make the fit more stable.
  negative_correlator:
    - A diagonal element is negative, so its product of overlaps got a minus sign.
    - "Confirm the convention with `sign: -1`."
  other_minimum:
    - Another minimum has a q² that is over 1% lower. It was not used, as it is likely to be spurious.
    - Compare other starting values, or give priors.
  parameter_at_bound:
    - The fit ends on a bound, or at the zero of a squared parameter, where the χ², Hotelling and Γ-method p-values and the errors do not hold.
    - Lift the bound, or fix the parameter.
  prior_weight:
    - With fixed weights given as a formula, a measured prior gets its weight from that formula, and not from its own error.
    - List the weights, with 1/error for the prior.
  skewed_data:
    - The samples are so skewed that the fit itself is biased.
    - "Set `covariance: uncorrelated`, and end the range where the message says."
  python_not_compiled:
    - A Python function [cannot be traced](../how-to/python.md#tracing), so it is called for every replica, which takes some hundreds of times as long.
    - Rewrite the line that the message names, or ask for fewer replicas.
  gvars_share_samples:
    - A prior or gvar data of `nonlinear_fit` comes from an earlier fit with the same ensemble label, and is taken as independent of the samples.
    - Fit all the data at once, or take the prior from a `result` entry. If the ensembles differ, label them.
  unused_argument:
    - An argument of `nonlinear_fit` steers only lsqfit's minimiser, as `tol` does, and has no effect.
    - Remove it.
  unused_definition:
    - No formula uses a name under `define`.
    - Check its spelling, or remove it.
  weak_parameters:
    - The data hardly tell some parameters apart, so their separate values mean little.
    - Fit fewer states, or give priors.

The covariance:
  bootstrap_means_not_normal:
    - The bootstrap means are not normal, so refitting them gives a different p from normal draws. The message has both.
    - Quote the p from the bootstrap means, or fit the measurements themselves.
  exact_covariance:
    - Bootstrap means or values with errors have no samples behind them, so their covariance is taken as exact. p runs low if it came from few configurations.
    - Fit the measurements themselves, if you can get them.
  few_bootstrap_means:
    - The bootstrap means are too few for their covariance to count as exact, so p is too low.
    - Fit fewer points, or choose `uncorrelated` or `shrinkage`.
  frozen_covariance:
    - The null distribution leaves out the covariance's own fluctuation, so p runs low where the samples are few.
    - Remove `frozen`.
  ill_conditioned:
    - The correlation matrix has a condition number above 10¹¹, so rounding errors in the data affect q².
    - Check the result with fewer points, or with `svdcut`.
  modes_vary:
    - The cut removes a different number of modes on some replicas than on the data.
    - Move `threshold` into a gap of the spectrum, or use `drop`.

Derived data and earlier results:
  configurations_excluded:
    - "`exclude` left configurations out. If they were picked by their values, errors and p-values do not allow for that."
    - Say so when you publish.
  correlation_unknown:
    - Earlier results have one ensemble label, but their configurations cannot be matched, so they count as independent. In a project, also a file that one step reads with a label and another without.
    - If they share configurations, redo those fits on files that are numbered alike. If not, give them different labels.
  earlier_fit_rejected:
    - The data reject the model of an earlier fit that this result is made from, so its values may be off by more than their errors.
    - Find a range or a model that fits, or average over several in a scan. Of many fits, one in a hundred is rejected by chance.
  earlier_verdict_withheld:
    - This result is made from one whose verdict is withheld, so its own is withheld too.
    - Follow the message for the earlier result, and run both again.
  gevp_degenerate:
    - A GEVP is used at t = period − t0, where all eigenvalues meet and noise pushes them apart.
    - Fold the matrix, or leave that time out with `keep`.
  gevp_crossing:
    - States of a GEVP change places by size at the times in use. Each is followed by its eigenvector.
    - "Check the figure `gevp`. Set `sort_at` to number them at another time, or `follow: false`."
  few_effective_samples:
    - After reweighting, a few configurations carry the result.
    - Reweight less far, fit fewer points, or measure more.
  paired_by_position:
    - Results with one ensemble label have no configuration numbers and differ in their rows, which were paired by position.
    - Give different ensembles different labels.
  result_not_linear:
    - An earlier fit is far from linear in a quantity, so that quantity's correlations are rough. Or the quantity's error is too small, as when the Γ method is used with many points and few samples.
    - Stabilise that fit with fewer points, fewer states or priors; or give it bootstrap errors or a calibration.
  values_correlation_assumed:
    - Given `values` of several steps agree in their name or their numbers, or differ under one label. The message says whether they were taken as one measurement or as independent.
    - Give one `ensemble` label to those that are one measurement, and different labels to the others.

Reading a file:
  blank_column_skipped:
    - Every line begins with an empty cell, which was skipped.
    - "Confirm it with `columns: {first: 0}`, and add `first_t: 1` if that cell is t = 0."
  columns_guessed:
    - The roles of a table's columns were guessed from their numbers.
    - Check them, and state them under `columns`.
  constant_column:
    - The first column never changes, and was read as data.
    - "Set `columns: {first: 1}` if it is a label, or `{first: 0}` if it is data."
  external_errors_ignored:
    - The `cdata` of a pyerrors file, its errors from external inputs, are not in the samples.
    - Add those errors to the result yourself.
  header_times:
    - A header, or a list of times beside the data, gives a first time other than 0.
    - Set `first_t` to confirm or change it.
  maybe_cut_off:
    - The last number is shorter than those above it, and has no line end.
    - Check that the file is complete.
  maybe_one_jackknife:
    - The chains may be parts of one set of jackknife samples, which would make the errors too small.
    - Give the whole set as one chain.
  maybe_resampled:
    - The rows may be jackknife or bootstrap means, which would make the errors far too small. If p is below 0.05, the verdict is withheld.
    - Set `resampled` to `jackknife`, `bootstrap` or `false`.
  maybe_several:
    - A table or a glob may hold several correlators or chains.
    - Pick one with `where`, or give each a file, a glob or a tag.
  maybe_transposed:
    - The numbers suggest that the axis taken for configurations is time.
    - Set `config_axis` and `time_axis`.
  mean_row_dropped:
    - One row of the jackknife samples is the mean of the others, and was left out.
    - None is needed.
  numerical_header:
    - A line of whole numbers was taken for a header.
    - If it is data, write its numbers with a decimal point.
  repeated_job:
    - Measurements share a job or a configuration number, and each counts as a configuration.
    - If they are several sources on one configuration, set `bin` to their number.
  stray_tag:
    - One line has a tag of its own, and was not read.
    - Correct its tag if it belongs to the correlator.
  text_column_skipped:
    - A column of text was skipped, and `columns` does not count it.
    - None is needed, unless it labels several correlators; then use `where`.
  time_axis_assumed:
    - Another axis of the array could be time, or the configurations.
    - Set `time_axis` and `config_axis`.
  times_shifted:
    - "`first_t` moved the times that the file states."
    - Remove `first_t` unless you mean that.

Order and symmetry:
  boundary_sign:
    - The sign of the data across the lattice's boundary is not the one that the shift of its source assumes.
    - Set `antiperiodic` as the message says.
  centre_off:
    - The given `centre` lies over one standard deviation from the mean of the bootstrap rows.
    - Check that both belong to one quantity, in the same units.
  source_not_at_zero:
    - Periodic data peaks away from t = 0, or its configurations or sources peak at different times.
    - "State the [source times](formats.md#source-times-and-averages). `source_time: 0` confirms the times as they are."
  sources_uneven:
    - Some configurations have more or fewer files than the others. Each is the mean of its own files.
    - Check for lost files.
  already_symmetrised:
    - The two halves of the correlator are equal, so it was folded before.
    - None is needed.
  chain_names_conflict:
    - Lists of files were paired by position, though their names suggest other chains.
    - List the same chains for each entry, or give the ensembles different labels.
  chains_paired_by_name:
    - Lists of files name the same chains in another order, and were paired by name.
    - None is needed.
  chains_dropped:
    - A chain was left out because other entries of the ensemble lack it.
    - Fit this correlator on its own to use all its chains.
  configuration_gaps:
    - Configuration numbers are missing, and the rest count as evenly spaced.
    - Check for lost files. Make each side of a long gap a chain of its own.
  configurations_dropped:
    - Configurations were left out because other entries of the ensemble lack them.
    - Supply them, or remove the entries that you do not fit.
  configurations_sorted:
    - Sorting by configuration number changed the order of the samples.
    - Check that the numbers are in Monte Carlo order.
  ensembles_from_files:
    - The files name different ensembles, which were taken as independent.
    - Give each entry its `ensemble` label, the same for those on the same configurations.
  ensembles_merged:
    - The files of one entry or label name several ensembles, but were read as one.
    - If they differ, give each its own entry and label.
  fold_asymmetric:
    - The two halves differ significantly at a few times.
    - Check `period`, `first_t` and `fold`.
  fold_unpaired:
    - The mirror image of a time is not stored, so it is not averaged.
    - Check `period` and `first_t`.
  matrix_asymmetric:
    - A matrix element and its transpose clearly differ, yet are averaged; or a GEVP takes only the real part of a complex matrix, because it passes through a formula.
    - Check the signs and phases of the operators.
  order_unknown:
    - The files' names hold no configuration numbers, so they are taken in order of name.
    - Check that this is the Monte Carlo order.
  repeated_samples:
    - A configuration equals an earlier one.
    - Check that no data is entered twice.
  uneven_stride:
    - The configuration numbers are not evenly spaced, and count as if they were.
    - Make each evenly spaced stretch a chain of its own.

Projects:
  table_title:
    - Lines above a table's header fill only one cell, and were left out.
    - "If they are not a title, correct the header. To silence this, begin them with `#`."

Scans and studies:
  ensembles_failed:
    - Over 1% of a study's ensembles could not be analysed, and are left out.
    - Give the toy more samples, or stabilise the fit.
  model_failed:
    - No fit of one case or model succeeded, so the average lacks it.
    - Fix it as the message says, or remove it.
  no_average:
    - The fits that would carry the average are all rejected, or all have ghosts. One fit is quoted.
    - Add shorter ranges or other models.
  not_averaged:
    - Only fits with under 1% of the weight have a quantity, so it is not quoted.
    - Read it from the table of fits, or define it for every model.
  old_average:
    - An average that an earlier release stored counts fits that have a ghost state or repeat another.
    - Repeat the command with `--overwrite`.
  partial_average:
    - Fits with weight lack one of your functions, or a parameter that a later step takes, so its systematic error may be too small.
    - Write it with `fitted()`, or define it in each case.
  point_failed:
    - One combination of a study's settings could not be fitted.
    - Follow the message, or leave that combination out.
  quoted_first:
    - The scan does not include the input's own settings, so its first average or fit is quoted.
    - Give the values to quote in the input, outside `scan`.
  scan_block:
    - All fits of a scan use the block that was chosen for the input's own fit.
    - Put the length under `bootstrap.block`.
  unused_setting:
    - An entry of `parameters` or `functions` applies to the input's own fit, but to no fit of the scan; or no step of a project uses one of its `defaults`.
    - Remove it, or scan a model that uses it.

The energy test:
  energy_delta:
    - The Gaussian's δ is so small that events have no neighbours, or so large that only the means count.
    - Change `--delta`, or rescale the events.
  energy_duplicates:
    - Events that are drawn twice make the bootstrap's null distribution too wide, as with many dimensions or a narrow kernel.
    - Use `--resampling permutation`.
  energy_fourier_features:
    - The Gaussian kernel is approximated by random Fourier features.
    - Check the result with more `--features`, or another seed.
  energy_scaled_null:
    - The null distribution is scaled from smaller samples.
    - Check a small p with twice the `--subsample`.
