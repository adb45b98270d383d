//! Predicting with a model, and looking into it.

use pgrx::pg_sys::Datum;

use crate::error::Result;
use crate::learn::Predictor;
use crate::pg::call::{Call, columns, export};
use crate::pg::datum::{Output, Varlena};
use crate::pg::json::Json;
use crate::pg::sealed::decoded;
use crate::pg::spaces::Catalog;
use crate::vector::View;
use crate::{bail, runtime};

fn classify(call: Call, model: Varlena, v: View) -> Result<Option<Datum>> {
    decoded::<Predictor>(call, model)?.classify(&v, &Catalog)?.write()
}

fn predict(call: Call, model: Varlena, v: View) -> Result<f64> {
    decoded::<Predictor>(call, model)?.predict(&v, &Catalog)
}

fn probability(call: Call, model: Varlena, v: View, label: String) -> Result<f64> {
    decoded::<Predictor>(call, model)?.probability(&v, &label, &Catalog)
}

fn describe(call: Call, model: Varlena) -> Result<Json> {
    Ok(Json(decoded::<Predictor>(call, model)?.info()))
}

/// An output's rows: every dimension in order, or the `top` largest in magnitude.
fn weight_rows(
    model: &Predictor,
    output: usize,
    top: Option<usize>,
) -> Result<impl Iterator<Item = (String, u32, f64)> + use<>> {
    let (name, mut stretches) = model.weights(output)?;
    if top.is_some() {
        runtime::sort_by_key(&mut stretches, |(at, weight)| {
            (std::cmp::Reverse(weight.abs().to_bits()), at.start)
        });
    }
    let each =
        stretches.into_iter().flat_map(|(at, weight)| at.map(move |position| (position, weight)));
    Ok(each
        .take(top.unwrap_or(usize::MAX))
        .map(move |(position, weight)| (name.clone(), position, weight)))
}

fn weights(call: Call) -> Result<Option<Datum>> {
    call.rows(|| {
        let model = Predictor::from_bytes(call.argument(0)?)?;
        let Ok(top) = call.argument::<Option<i32>>(1)?.map(usize::try_from).transpose() else {
            bail!(InvalidParameter, "top must not be negative");
        };
        let rows = (0..model.outputs()).flat_map(move |output| {
            let (rows, error) = weight_rows(&model, output, top)
                .map_or_else(|e| (None, Some(e)), |rows| (Some(rows), None));
            rows.into_iter().flatten().map(Ok).chain(error.map(Err))
        });
        Ok(rows.map(|row| {
            row.and_then(|(name, position, weight)| Ok(columns![name, position as i32 + 1, weight]))
        }))
    })
}

export! {
    rlevec_classify = classify(call, model, v);
    rlevec_predict = predict(call, model, v);
    rlevec_probability = probability(call, model, v, label);
    rlemodel_info = describe(call, model);
    rlemodel_weights = weights(call);
}
