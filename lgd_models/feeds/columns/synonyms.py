"""What source systems call our feeds, columns and codes, likeliest first. Used for suggestions only."""

_WORDS = {
    "exposure_id": "facilityid loanid loannr loanno loannumber accountid accountnumber contractid dealid "
    "instrumentid contractnumber facilitynumber assetnumber id",
    "ead": "exposureatdefault exposure exposureamount currentbalance endactualbalance currentupb outprncp "
    "balance outstanding principal saldo amount",
    "exposure_class": "assetclass baselclass class portfolio segment",
    "obligor_id": "customerid clientid borrowerid counterpartyid debtorid customernumber clientnumber",
    "currency": "ccy cur curr currencycode valuta",
    "country": "countrycode ctry land jurisdiction",
    "counterparty_type": "customertype clienttype borrowertype businesstype legalform",
    "industry": "sector nace naics sic",
    "seniority": "rank ranking lienposition subordination",
    "facility_limit": "limit creditlimit commitment",
    "rating": "grade riskgrade ratingclass",
    "default_date": "dateofdefault defaultedon defdate",
    "provision": "allowance impairment ecl",
    "pd": "probabilityofdefault",
    "maturity_years": "remainingyears residualmaturity",
    "annual_sales": "turnover revenue sales",
    "drawn": "drawnamount utilised utilisation",
    "undrawn": "undrawnamount headroom unused available",
    "maturity_date": "maturity expirydate enddate",
    "quality_step": "cqs creditqualitystep",
    "unit": "units per",
    "collateral_id": "collid securityid propertyid propertynumber itemid collateralnumber "
    "itemnr itemnumber protectionid",
    "collateral_type": "colltype securitytype propertytype assettype type",
    "market_value": "value collateralvalue appraisedvalue valuation mv",
    "prior_liens": "seniorliens priorcharges priorclaims",
    "valuation_date": "appraisaldate valuedon",
    "guarantee_id": "guaranteenumber guaranteenr id",
    "amount": "value guaranteed amt",
    "guarantor_class": "guarantortype guarantor",
    "rate": "fxrate exchangerate fx mid",
    "expires": "expiry validuntil enddate",
    "approved_by": "approver",
    "reason": "comment motivation justification",
    "default_id": "caseid workoutid defaultnumber",
    "ead_at_default": "ead exposureatdefault balanceatdefault",
    "resolution_date": "closedate enddate closingdate",
    "outcome": "result resolution",
    "loss": "writeoff chargeoffamount",
    "kind": "type flowtype",
    "date": "bookingdate valuedate period",
    "as_of_date": "asof reportingdate reportdate snapshotdate businessdate reportingperiodenddate",
}
_FILE_WORDS = {
    "exposures": "exposure loan facilit account contract book portfolio mortgage instrument credit",
    "collateral": "collat propert securit protection pledge item link",
    "guarantees": "guarant surety",
    "fx_rates": "fx rate currenc exchange",
    "overrides": "override exception",
    "defaults": "default workout",
    "cashflows": "cashflow cash_flow flow recover ledger",
    "macro": "macro econom",
}
# Parts of words in a source's codes, and the code of ours that each suggests. The first that fits is taken.
_CODE_WORDS = {
    "exposure_class": {
        "retail_mortgage": "mortgage housing home",
        "retail_qrre": "card revolv overdraft qrre",
        "retail_other": "retail consumer personal",
        "institution": "bank institution",
        "sovereign": "sovereign government",
        "corporate": "corp sme business compan commercial",
    },
    "seniority": {"subordinated_contractual": "sub junior jr mezz second", "senior": "sen sr first"},
    "collateral_type": {
        "residential_real_estate": "resid house apartment dwelling family",
        "corporate_real_estate": "office commercial retail industrial warehouse hotel lodging",
        "cash": "cash deposit",
        "machinery": "machin equipment",
        "trade_receivables": "receivable",
        "inventory": "inventor",
    },
    "kind": {
        "guarantee_recovery": "guarant",
        "recovery": "recov payment",
        "cost": "cost fee",
        "drawing": "draw",
    },
    "outcome": {"cured": "cure", "written_off": "writ charge", "recovered": "recov repaid"},
}
FILE_WORDS = {feed: tuple(words.split()) for feed, words in _FILE_WORDS.items()}
CODE_WORDS = {
    name: {code: tuple(each.split()) for code, each in own.items()} for name, own in _CODE_WORDS.items()
}
SYNONYMS = {name: tuple(words.split()) for name, words in _WORDS.items()}
