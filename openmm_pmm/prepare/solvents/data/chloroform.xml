<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="chloroform-Cl1" element="Cl" mass="35.4532" class="chloroform-Cl1" />
    <Type name="chloroform-C2" element="C" mass="12.01078" class="chloroform-C2" />
    <Type name="chloroform-H5" element="H" mass="1.007947" class="chloroform-H5" />
  </AtomTypes>
  <Residues>
    <Residue name="CLF">
      <Atom name="Cl1" type="chloroform-Cl1" />
      <Atom name="C2" type="chloroform-C2" />
      <Atom name="Cl3" type="chloroform-Cl1" />
      <Atom name="Cl4" type="chloroform-Cl1" />
      <Atom name="H5" type="chloroform-H5" />
      <Bond atomName1="Cl1" atomName2="C2" />
      <Bond atomName1="C2" atomName2="Cl3" />
      <Bond atomName1="C2" atomName2="Cl4" />
      <Bond atomName1="C2" atomName2="H5" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="chloroform-C2" type2="chloroform-Cl1" length="0.180203079" k="101834.9536" />
    <Bond type1="chloroform-C2" type2="chloroform-H5" length="0.1093978892" k="299455.7843" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="chloroform-Cl1" type2="chloroform-C2" type3="chloroform-Cl1" angle="1.918831996" k="559.2803824" />
    <Angle type1="chloroform-Cl1" type2="chloroform-C2" type3="chloroform-H5" angle="1.918831996" k="559.2803824" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce />
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="chloroform-Cl1" charge="-0.1142" sigma="0.3307527806" epsilon="1.111270838" />
    <Atom type="chloroform-C2" charge="0.2237" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="chloroform-H5" charge="0.1189" sigma="0.2114993557" epsilon="0.0656888" />
  </NonbondedForce>
</ForceField>
